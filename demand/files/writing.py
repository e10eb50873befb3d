"""Writing results so that a failure leaves the earlier ones whole."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace one file in a single step. Text is written as UTF-8."""
    write_together(Path(path).parent, {Path(path).name: content})


def write_together(folder: str | os.PathLike[str], files: Mapping[str, str | bytes]) -> None:
    """Replace several files in a folder, all or none, and leave its other files alone.

    Every file reaches the disk under a hidden name before the first one takes its place. The renames
    that follow need no space, and Ctrl-C waits for them. If one fails, the earlier ones are undone.
    """
    drafts: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            target = Path(os.path.realpath(Path(folder, name)))
            if target.exists() and not target.is_file():
                raise FileExistsError(f"{target} exists and is not an ordinary file.")
            target.parent.mkdir(parents=True, exist_ok=True)
            drafts[target] = _hidden(target)
            with drafts[target].open("xb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, drafts[target])
        with _interrupts_held():
            _swap(drafts)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _hidden(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.tmp")


def _swap(drafts: Mapping[Path, Path]) -> None:
    # The last rename is never undone, so its file needs no spare.
    spares = {target: _hidden(target) for target in list(drafts)[:-1] if target.exists()}
    replaced = []
    try:
        for target, spare in spares.items():
            try:
                os.link(target, spare)
            except OSError:
                shutil.copy2(target, spare)
        for target, draft in drafts.items():
            os.replace(draft, target)
            replaced.append(target)
    except OSError:
        for target in replaced:
            if target in spares:
                os.replace(spares[target], target)
            else:
                target.unlink()
        raise
    finally:
        for spare in spares.values():
            spare.unlink(missing_ok=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Deliver Ctrl-C or a request to terminate only once the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda caught, _: held.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in held:
            signal.raise_signal(caught)
