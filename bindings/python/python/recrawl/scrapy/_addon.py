"""Putting the scheduler and the middlewares in place."""

from scrapy.settings import BaseSettings

from ._middlewares import BodyMiddleware, StatusMiddleware
from ._scheduler import Scheduler


class Addon:
    """Name it in the ADDONS setting."""

    def update_settings(self, settings: BaseSettings) -> None:
        for name in ("RECRAWL_BUDGET", "RECRAWL_STORE"):
            if not settings.get(name):
                raise ValueError(f"the recrawl add-on needs the setting {name}")
        if (settings.getpriority("SCHEDULER") or 0) > 0:
            raise ValueError("the recrawl add-on is a scheduler, so SCHEDULER must not be set")
        settings.set("SCHEDULER", Scheduler, "addon")
        # A download slot would otherwise cut some gaps to half of DOWNLOAD_DELAY.
        settings.set("DOWNLOAD_DELAY_JITTER", 0, "addon")
        # Responses pass from high numbers to low: 600 follows redirects, and 590 decompresses.
        settings.setdefault_in_component_priority_dict("DOWNLOADER_MIDDLEWARES", StatusMiddleware, 610)
        settings.setdefault_in_component_priority_dict("DOWNLOADER_MIDDLEWARES", BodyMiddleware, 10)
