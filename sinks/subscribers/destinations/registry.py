"""A destination for each type of subscriber."""

from pathlib import Path

from ....config.subscriptions import Secret, Subscription
from . import alertmanager
from .destination import Destination
from .endpoint import Endpoint
from .file import File
from .slack import Slack
from .webhook import Webhook


def create_destination(subscription: Subscription, folder: Path) -> Destination:
    """Relative paths start from `folder`. Raises ValueError for an unusable address or secret."""

    def text(value: Secret | str | None) -> str:
        return value.read(folder) if isinstance(value, Secret) else value or ""

    url, authorization = text(subscription.url), text(subscription.authorization) or None
    match subscription.type:
        case "alertmanager":
            url = url.rstrip("/").removesuffix(alertmanager.PATH) + alertmanager.PATH
            return alertmanager.Alertmanager(Endpoint(url, authorization), subscription.hold)
        case "webhook":
            return Webhook(Endpoint(url, authorization), text(subscription.secret))
        case "slack":
            return Slack(Endpoint(url))
        case "file":
            return File(folder / (subscription.path or ""))
