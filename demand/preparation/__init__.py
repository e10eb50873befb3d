"""From a user's tables to checked ones. `demand.Data` is the front."""
