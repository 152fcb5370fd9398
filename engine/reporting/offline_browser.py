"""The browser that draws charts, cut off from the network."""

from collections.abc import Sequence

from choreographer.browsers.chromium import Chromium

# Left to itself, Chrome calls its maker's servers as it starts.
_OFFLINE = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server")


class OfflineChromium(Chromium):
    def get_cli(self) -> Sequence[str]:
        return [*super().get_cli(), *_OFFLINE]
