"""What a scrappage programme bought: its sales by kind of buyer, and their CO2."""
