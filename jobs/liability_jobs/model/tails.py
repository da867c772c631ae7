"""What this process has seen of remote scratch files, so that it need not ask for it again."""

import threading
from collections import OrderedDict

# So much of a file's end is fetched when it is opened, which for most is all of it.
TAIL_BYTES = 1 << 22
_MOST_BYTES = 1 << 25

_lock = threading.Lock()
# By a workspace's token and the file's name, the latest last.
_tails: OrderedDict[tuple[str, str], bytes] = OrderedDict()


def remember(token: str, name: str, tail: bytes) -> None:
    with _lock:
        _tails[token, name] = tail
        held = sum(map(len, _tails.values()))
        while held > _MOST_BYTES:
            held -= len(_tails.popitem(last=False)[1])


def recall(token: str, name: str) -> bytes | None:
    with _lock:
        if (token, name) in _tails:
            _tails.move_to_end((token, name))
        return _tails.get((token, name))
