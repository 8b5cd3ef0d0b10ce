"""`tickwatch alerts` on a broker with an authorizer."""

import os
import subprocess
from threading import Event

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from support.kafka import Broker, unique
from support.receivers import running
from support.records import alert
from support.services import TICKWATCH, eventually, free_port
from tickwatch.config.errors import RunError
from tickwatch.sinks.subscribers.delivery import deliver, load_couriers
from tickwatch.sinks.subscribers.destinations.topic import AlertsTopic

AUTHORIZER = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "sasl.enabled.mechanisms": "PLAIN",
    "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
        'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="secret";'
    ),
}
LOGIN = {
    "security.protocol": "SASL_PLAINTEXT",
    "sasl.mechanism": "PLAIN",
    "sasl.username": "desk",
    "sasl.password": "secret",
}


@pytest.fixture(scope="module")
def guarded():
    port = free_port()
    with Broker(AUTHORIZER, {port: "SASL_PLAINTEXT"}) as broker:
        broker.for_users = f"127.0.0.1:{port}"
        yield broker


class Desk:
    """A user who has no permissions yet, and a topic with one alert."""

    def __init__(self, broker, folder):
        self.broker, self.admin = broker, AdminClient(broker.client)
        self.topic, self.group = broker.topic("alerts"), unique("monitor")
        self.write("one")
        self.filed, self.subscriptions = folder / "a.jsonl", folder / "s.toml"
        self.subscriptions.write_text('[subscribers.audit]\ntype = "file"\npath = "a.jsonl"\n')
        self.command = [TICKWATCH, "alerts", "--broker", broker.for_users]
        self.command += ["--alerts-topic", self.topic, "--group", self.group]
        self.delivering = [*self.command, "--subscriptions", self.subscriptions]
        self.env = os.environ | {
            f"TICKWATCH_KAFKA__CLIENT__{name.upper().replace('.', '_')}": value
            for name, value in LOGIN.items()
        }

    def write(self, incident):
        self.broker.produce(self.topic, [("SPY", alert(incident).to_json())])

    def _rule(self, resource, operation):
        where = {
            "topic": (ResourceType.TOPIC, self.topic, ResourcePatternType.LITERAL),
            "group": (ResourceType.GROUP, f"{self.group}.alerts.", ResourcePatternType.PREFIXED),
        }
        return *where[resource], "User:desk", "*", AclOperation[operation], AclPermissionType.ALLOW

    def grant(self, resource, operation="READ"):
        rule = self._rule(resource, operation)
        (done,) = self.admin.create_acls([AclBinding(*rule)]).values()
        done.result(60)
        eventually(lambda: self.admin.describe_acls(AclBindingFilter(*rule)).result(60), "the ACL")

    def revoke(self, resource):
        (done,) = self.admin.delete_acls([AclBindingFilter(*self._rule(resource, "READ"))]).values()
        done.result(60)

    def call(self, command):
        return subprocess.run(command, env=self.env, capture_output=True, text=True, timeout=100)

    def remedy(self, resource):
        name = self.topic if resource == "topic" else f"{self.group}.alerts.audit"
        return f"{resource} '{name}'; grant this Kafka user Read on it"


@pytest.fixture
def desk(guarded, tmp_path):
    return Desk(guarded, tmp_path)


def test_each_missing_permission_is_named_and_printing_needs_only_the_topic(desk):
    def refused(command, resource):
        done = desk.call(command)
        assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
        assert desk.remedy(resource) in done.stderr.splitlines()[-1]

    printing = [*desk.command, "--no-follow"]
    refused(desk.delivering, "topic")
    desk.grant("topic", "DESCRIBE")
    refused(printing, "topic")
    desk.grant("topic")
    done = desk.call(printing)
    assert (done.returncode, done.stderr, done.stdout.count("one-open")) == (0, "", 1)
    refused(desk.delivering, "group")
    desk.grant("group")
    desk.revoke("topic")
    refused(desk.delivering, "topic")


@pytest.mark.parametrize("resource", ["topic", "group"])
def test_two_permissions_suffice_and_losing_either_ends_delivery(desk, resource, tmp_path):
    desk.grant("topic")
    desk.grant("group")
    with running(desk.delivering, tmp_path / "log", env=desk.env) as process:
        eventually(desk.filed.exists, "delivery")
        desk.revoke(resource)
        eventually(lambda: desk.write("more") or process.poll() is not None, "the exit")
    assert process.returncode == 1
    assert desk.remedy(resource) in (tmp_path / "log").read_text().splitlines()[-1]
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_a_password_that_no_longer_works_ends_delivery(desk):
    client = LOGIN | {"bootstrap.servers": desk.broker.for_users, "sasl.password": "outdated"}
    with pytest.raises(RunError, match=r"refused the login: .*Invalid username or password"):
        deliver(load_couriers(desk.subscriptions), AlertsTopic(desk.topic, client, "any"), Event())
