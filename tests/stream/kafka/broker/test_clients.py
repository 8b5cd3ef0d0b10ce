"""TLS, SASL/SCRAM and the manual's ACLs, on a broker that insists on them."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from support.kafka import Broker, unique
from support.monitor import Deployment
from support.services import TICKWATCH, eventually, free_port, require_program
from support.stages import Rig
from tickwatch.config.errors import InputError, RunError
from tickwatch.config.kafka import KafkaSettings
from tickwatch.config.loading import load_settings
from tickwatch.console.actions import act
from tickwatch.console.desks.kafka import KafkaDesk
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.broker.clients import connect
from tickwatch.stream.ticks import Ticks

PASSWORD = "made-up-for-this-test"
MANUAL = Path(__file__).parents[4] / "docs/how-to/kafka.md"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The broker, whose plain port is an administrator's, and settings for its secured port."""
    folder, port = tmp_path_factory.mktemp("tls"), free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key -out certificate -subj /CN=test"
    command = [require_program("openssl", "openssl"), *request.split()]
    command += ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / "both").write_text(
        (folder / "key").read_text() + (folder / "certificate").read_text()
    )
    (folder / "password").write_text(PASSWORD + "\n")
    module = "org.apache.kafka.common.security.scram.ScramLoginModule"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "both",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{module} required;",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    client = {
        "security.protocol": "SASL_SSL",
        "sasl": {"mechanism": "SCRAM-SHA-512", "username": "run"},
        "ssl.ca.location": str(folder / "certificate"),
    }
    secret_files = {"sasl.password": folder / "password"}
    with Broker(properties, {port: "SASL_SSL"}) as broker:
        # Each command has a user of its name.
        admin, strength = (
            AdminClient(broker.client),
            ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096),
        )
        users = [
            UserScramCredentialUpsertion(name, strength, PASSWORD.encode())
            for name in ("run", "alerts", "console")
        ]
        for request in admin.alter_user_scram_credentials(users).values():
            request.result(60)
        yield (
            broker,
            {"broker": f"127.0.0.1:{port}", "client": client, "secret_files": secret_files},
        )


def grant(broker, inputs, group, leave_out=None, own="GROUP.*"):
    """What the manual's table lists, and nothing else."""
    table = MANUAL.read_text().partition("## ACLs")[2].partition("\n## ")[0]
    table = table.replace("| Topic | `GROUP.*`", f"| Topic | `{own}`")
    names = {"INPUT": inputs, "ALERTS": f"alerts-{group}", "CLEANED": "unused", "GROUP": group}
    bindings = []
    for line in re.findall(r"^\| `.*", table, re.MULTILINE):
        command, kind, resources, operations = (cell.strip() for cell in line.split("|")[1:-1])
        kind = kind.lower().replace(" ", "_")
        for resource in re.findall(r"`(.*?)`", resources) if kind != leave_out else ():
            name = re.sub("[A-Z]+", lambda word: names[word[0]], resource)
            pattern = ResourcePatternType["PREFIXED" if name.endswith("*") else "LITERAL"]
            bindings += [
                AclBinding(
                    *(kind, name.removesuffix("*"), pattern, f"User:{command.strip('`')}", "*"),
                    AclOperation[re.sub(r"\B(?=[A-Z])", "_", operation).upper()],
                    AclPermissionType.ALLOW,
                )
                for operation in operations.split(", ")
            ]
    admin = AdminClient(broker.client)
    for request in admin.create_acls(bindings).values():
        request.result(60)
    anything = AclBindingFilter("any", None, "any", None, None, "any", "any")
    eventually(lambda: set(bindings) <= set(admin.describe_acls(anything).result(60)), "the ACLs")


def secured_rig(secured, leave_out=None, **options):
    broker, settings = secured
    rig = Rig(broker, **options, **settings)
    rig.settings["alerts_topic"] = f"alerts-{rig.group}"  # not under the group's prefix
    grant(broker, rig.topic, rig.group, leave_out)
    return rig


def test_the_documented_rights_are_enough_for_one_topic(secured):
    rig = secured_rig(secured, partitions=2)
    rig.cluster.create(rig.state_topic, config={"cleanup.policy": "compact"})  # must be widened
    for _ in range(2):
        rig.send(10)
        rig.run()
    rig.assert_exact()


def test_the_documented_rights_are_enough_to_route_and_to_deliver(secured, tmp_path):
    (broker, kafka), prefix = secured, unique("feed")
    settings = {f"kafka.{key}": value for key, value in kafka.items()}
    settings |= {"kafka.merge_wait": 0.1, "groups.members": {"all": "*"}}
    deployment = Deployment(broker, tmp_path, settings=settings, topic=f"{prefix}*")
    deployment.alerts_topic = f"alerts-{deployment.group}"
    grant(broker, deployment.topic, deployment.group)
    (message,) = encode_ticks(Ticks.of("X", [10**18], price=-1.0))
    broker.produce(broker.create(f"{prefix}-1"), [(None, b"{broken"), (None, message)])
    deployment.consume()

    variables = os.environ | {
        "TICKWATCH_KAFKA__CLIENT__SECURITY_PROTOCOL": "SASL_SSL",
        "TICKWATCH_KAFKA__CLIENT__SASL_MECHANISM": "SCRAM-SHA-512",
        "TICKWATCH_KAFKA__CLIENT__SASL_USERNAME": "alerts",
        "TICKWATCH_KAFKA__CLIENT__SASL_PASSWORD": PASSWORD,
        "TICKWATCH_KAFKA__CLIENT__SSL_CA_LOCATION": kafka["client"]["ssl.ca.location"],
    }
    command = [TICKWATCH, "alerts", "--broker", kafka["broker"], "--group", deployment.group]
    command += ["--alerts-topic", deployment.alerts_topic, "--since", "1h"]
    subscriptions, delivered = tmp_path / "subscriptions.toml", tmp_path / "delivered.jsonl"
    subscriptions.write_text(f'[subscribers.desk]\ntype = "file"\npath = "{delivered}"\n')
    with subprocess.Popen([*command, "--subscriptions", subscriptions], env=variables) as courier:
        try:
            printed = subprocess.check_output([*command, "--no-follow"], env=variables)
            broker.wait_until_consumed(
                f"{deployment.group}.alerts.desk", deployment.alerts_topic, 60
            )
        finally:
            courier.terminate()
    assert courier.returncode == 0
    assert json.loads(printed) == json.loads(delivered.read_text()) == deployment.alerts()[0]


def test_the_documented_rights_are_enough_to_supervise(secured, tmp_path):
    broker, kafka = secured
    deployment = Deployment(broker, tmp_path, settings={f"kafka.{k}": v for k, v in kafka.items()})
    deployment.alerts_topic = f"alerts-{deployment.group}"
    grant(broker, deployment.topic, deployment.group)
    user = {"kafka.client": kafka["client"] | {"sasl.username": "console"}}
    desk = KafkaDesk(load_settings(None, deployment.overrides | user))
    with deployment.running(), desk.following():
        deployment.publish(Ticks.of("X", [10**18, 10**18 + 1], price=[1.0, -1.0]))
        (incident,) = eventually(lambda: list(desk.incidents.open), "the incident")
        act(desk, {"type": "verdict", "incident": incident, "verdict": "real"}, "ann")
        eventually(lambda: any(each.control.applied for each in desk.partitions()), "the receipt")
        assert desk._fetch(desk.close_ups.version(incident))
        assert desk.notices == []


@pytest.mark.parametrize("exist", [False, True])
def test_a_worker_without_rights_on_the_consoles_topics_goes_on(secured, tmp_path, caplog, exist):
    broker, kafka = secured
    deployment = Deployment(broker, tmp_path, settings={f"kafka.{k}": v for k, v in kafka.items()})
    deployment.alerts_topic = f"alerts-{deployment.group}"
    grant(broker, deployment.topic, deployment.group, own="GROUP.dead-letters`, `GROUP.ticks*")
    for purpose in ("control", "console") * exist:
        broker.create(f"{deployment.group}.{purpose}")
    deployment.publish(Ticks.of("X", [10**18], price=-1.0))
    deployment.consume()
    assert [each["kind"] for each in deployment.alerts()] == ["invalid_price"]
    for purpose in "control", "console":
        assert re.search(f"{deployment.group}.{purpose}'.*grant.*Monitoring goes on", caplog.text)


@pytest.mark.parametrize("missing", ["topic", "group", "transactional_id"])
def test_a_missing_right_is_named(secured, missing):
    rig = secured_rig(secured, leave_out=missing)
    with pytest.raises(RunError, match=f"(?i){missing.replace('_', ' ')}"):
        rig.run()


def test_a_wrong_password_gets_one_message_without_it(secured):
    settings = secured[1] | {"secret_files": {}}
    settings["client"] = settings["client"] | {"sasl.password": "wrong-guess"}
    with pytest.raises(RunError, match="check the credentials") as raised:
        connect(KafkaSettings(**settings))
    assert "wrong-guess" not in str(raised.value)


def test_secrets_come_from_variables_and_are_never_shown(monkeypatch):
    monkeypatch.setenv("TICKWATCH_KAFKA__CLIENT__SASL_PASSWORD", PASSWORD)
    settings = load_settings()
    assert settings.kafka.client == {"sasl.password": PASSWORD}
    assert PASSWORD not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"client": {"sasl.pasword": "x"}}, "sasl.pasword"),
        ({"secret_files": {"sasl.password": "no-such-file"}}, "cannot read no-such-file"),
    ],
)
def test_wrong_client_settings_are_input_errors(kafka, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        connect(KafkaSettings(broker=kafka.address, **settings))
