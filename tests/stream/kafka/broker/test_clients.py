"""SASL, TLS and the ACLs of docs/how-to/kafka.md, on a broker that insists on them."""

import subprocess

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
)

from support.kafka import Broker
from support.services import eventually, free_port, require_program
from support.stages import Rig
from tickwatch.config.errors import InputError, RunError
from tickwatch.config.kafka import KafkaSettings
from tickwatch.config.loading import load_settings
from tickwatch.stream.kafka.broker.clients import connect

PASSWORD = "made-up-for-this-test"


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
    module = "org.apache.kafka.common.security.plain.PlainLoginModule"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "both",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": f'{module} required user_me="{PASSWORD}";',
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    client = {
        "security.protocol": "SASL_SSL",
        "sasl": {"mechanism": "PLAIN", "username": "me"},
        "ssl.ca.location": str(folder / "certificate"),
    }
    secret_files = {"sasl.password": folder / "password"}
    with Broker(properties, {port: "SASL_SSL"}) as broker:
        yield (
            broker,
            {"broker": f"127.0.0.1:{port}", "client": client, "secret_files": secret_files},
        )


def grant(rig, leave_out=None):
    rights = {
        ("topic", rig.topic, "LITERAL"): ["READ"],
        ("topic", rig.settings["alerts_topic"], "LITERAL"): ["WRITE", "CREATE"],
        ("topic", f"{rig.group}.", "PREFIXED"): [
            "READ",
            "WRITE",
            "DESCRIBE_CONFIGS",
            "CREATE",
            "ALTER",
        ],
        ("group", rig.group, "LITERAL"): ["READ"],
        ("transactional_id", f"{rig.group}-", "PREFIXED"): ["WRITE"],
    }
    bindings = [
        AclBinding(
            *(kind, name, ResourcePatternType[pattern], "User:me", "*"),
            *(AclOperation[operation], AclPermissionType.ALLOW),
        )
        for (kind, name, pattern), operations in rights.items()
        for operation in operations
        if kind != leave_out
    ]
    admin = AdminClient(rig.cluster.client)
    for request in admin.create_acls(bindings).values():
        request.result(60)
    anything = AclBindingFilter("any", None, "any", None, None, "any", "any")
    eventually(lambda: set(bindings) <= set(admin.describe_acls(anything).result(60)), "the ACLs")


def test_the_documented_rights_are_enough(secured):
    broker, settings = secured
    rig = Rig(broker, **settings)
    grant(rig)
    for _ in range(2):
        rig.send(10)
        rig.run()
    rig.assert_exact()


@pytest.mark.parametrize("missing", ["topic", "group", "transactional_id"])
def test_a_missing_right_is_named(secured, missing):
    broker, settings = secured
    rig = Rig(broker, **settings)
    grant(rig, leave_out=missing)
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
