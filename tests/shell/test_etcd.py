"""The requests to etcd, against canned answers. tests/live/test_election.py has a real etcd."""

import json
import sys
from base64 import b64decode
from types import SimpleNamespace

import pytest

from brp_ryu.errors import BrpError
from brp_ryu.formats.config import parse_config
from brp_ryu.model.config import ElectionConfig
from brp_ryu.shell.etcd import Etcd, EtcdError, check
from tests.live.certificates import certificate


class Refusal(Exception):
    def __init__(self, message):
        self.detail_text = json.dumps({"error": message, "message": message, "code": 3})


@pytest.fixture
def gateway(monkeypatch):
    """Takes the place of etcd3gw, which is slow to load and brings eventlet with it."""
    gateway = SimpleNamespace(clients=[], asked=[], answers=[])

    class Client:
        def __init__(self, host, port, protocol, **options):
            self.address, self.options = (protocol, host, port), options
            self.session = SimpleNamespace(trust_env=True)
            gateway.clients.append(self)

        def get_url(self, path):
            return path

        def post(self, url, json, headers, **_):
            gateway.asked.append((self.address[1], url, json, headers.get("Authorization")))
            if isinstance(answer := gateway.answers.pop(0), Exception):
                raise answer
            return answer

    monkeypatch.setitem(sys.modules, "etcd3gw.client", SimpleNamespace(Etcd3Client=Client))
    monkeypatch.setitem(sys.modules, "etcd3gw.exceptions", SimpleNamespace(Etcd3Exception=Refusal))
    return gateway


def test_etcd_is_reached_directly_and_with_the_configured_certificates(gateway):
    Etcd(ElectionConfig(("https://one", "https://two:99"), ca="a", cert="b", key="c"))
    assert [c.address for c in gateway.clients] == [("https", "one", 2379), ("https", "two", 99)]
    for client in gateway.clients:
        given = [client.options[name] for name in ("ca_cert", "cert_cert", "cert_key")]
        assert given == ["a", "b", "c"] and not client.session.trust_env


@pytest.mark.parametrize(
    ("answer", "cause", "asked_next"),
    [
        (ConnectionError(), "no connection", "two"),
        (ConnectionError("SSL: CERTIFICATE_VERIFY_FAILED"), "TLS failed", "two"),
        (OSError("CommonName of client is ignored"), "has no common name$", "one"),
        (Refusal("etcdserver: no leader"), "no leader", "two"),
        ({"error": {"grpc_code": 14, "message": "etcdserver: no leader"}}, "no leader", "two"),
        (Refusal("etcdserver: mvcc: database space exceeded"), "exceeded; compact", "one"),
    ],
)
def test_another_member_is_asked_if_it_may_do_better(gateway, answer, cause, asked_next):
    etcd = Etcd(ElectionConfig(("http://one", "http://two")))
    gateway.answers += [answer, {"result": {"ID": "7", "TTL": "2"}}, {"result": {"ID": "7"}}]
    with pytest.raises(EtcdError, match=cause):
        etcd.renew(7)
    assert etcd.renew(7) and not etcd.renew(7) and gateway.asked[-1][0] == asked_next


def test_a_dead_token_is_replaced_with_the_password_that_the_file_has_now(gateway, tmp_path):
    file = tmp_path / "password"
    etcd = Etcd(ElectionConfig(("http://one",), user="brp", password_file=str(file)))
    for token, cause in enumerate(("user name is empty", "invalid auth token")):
        file.write_bytes(f"\ufeff word {token}\r\n".encode())
        gateway.answers += [Refusal(f"etcdserver: {cause}"), {"token": f"t{token}"}, {"ID": "7"}]
        assert etcd.grant(2) == 7
        login, retry = gateway.asked[-2:]
        assert login[2:] == ({"name": "brp", "password": f" word {token}"}, None)
        assert retry[3] == f"t{token}"


@pytest.mark.parametrize("source", [{"password": "word"}, {"password_env": "ETCD_WORD"}])
def test_a_refusal_shows_no_token_and_causes_no_login(gateway, monkeypatch, source):
    monkeypatch.setenv("ETCD_WORD", "word")
    etcd = Etcd(ElectionConfig(("http://one",), user="brp", **source))
    gateway.answers += [Refusal("user name is empty"), {"token": "s3cret"}, {"ID": "7"}]
    gateway.answers.append(Refusal("s3cret may not"))
    etcd.grant(2)
    assert gateway.asked[1][2]["password"] == "word" and gateway.clients[0].timeout <= 0.5
    with pytest.raises(EtcdError, match=r"^the token may not$"):
        etcd.grant(2)


def test_only_the_elections_keys_are_read_and_only_an_ended_lease_is_excused(gateway):
    etcd = Etcd(ElectionConfig(("http://one",)))
    gateway.answers += [{}, Refusal("requested lease not found"), Refusal("permission denied")]
    assert etcd.read("/a/") == {}
    assert [b64decode(key) for key in gateway.asked[0][2].values()] == [b"/a/", b"/a0"]
    etcd.revoke(7)
    with pytest.raises(EtcdError, match="permission denied"):
        etcd.revoke(7)


def test_files_and_variables_are_checked_at_the_start(tmp_path):
    key, cert = map(str, certificate(tmp_path, "controller"))
    for settings, cause in (
        ({"ca": "absent"}, "ca: absent cannot be read"),
        ({"cert": cert, "key": cert}, "not a PEM certificate and its key"),
        ({"user": "brp", "password_file": "absent"}, "password_file: absent cannot be read"),
        ({"user": "brp", "password_env": "s3cret"}, "names a variable that is not set"),
    ):
        with pytest.raises(BrpError, match=cause) as caught:
            check(ElectionConfig(("https://one",), **settings))
        assert "s3cret" not in str(caught.value)
    check(ElectionConfig(("https://one",), ca=cert, cert=cert, key=key))


@pytest.mark.parametrize(
    ("written", "meant"), [("s3cret", "s3cret"), ("s3/c#r:e@t?", "s3/c#r:e@t?"), ("s3%2F", "s3/")]
)
def test_a_password_in_a_url_is_taken_out_of_it(written, meant):
    config = parse_config(f"election: {{etcd: ['http://brp:{written}@one:1', 'http://two']}}")
    assert config.election.etcd == ("http://one:1", "http://two")
    assert (config.election.user, config.election.password) == ("brp", meant)
    assert "s3" not in repr(config)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("etcd: 'brp:s3cret@one'", "not a URL"),
        ("etcd: 'http://brp:s3cret@one:port'", "not a URL"),
        ("etcd: [http://brp:s3cret,more@one]", "not a URL"),
        ("etcd: ['http://a:s3cret@one', 'http://b:s3cret@two']", "one user and password"),
        ("etcd: 'http://brp:s3cret@one', password_env: P", "in one way only"),
        ("etcd: 'http://one', user: brp, password: s3cret", "did you mean 'password_"),
        ("http://brp:s3cret@one", "unknown key 'http://one'"),
        ("http://brp:s3cret@one, http://brp:s3cret@one", "duplicate key"),
        ("etcd: 'http://one', user: brp", "password_file or password_env"),
        ("etcd: 'http://one', password_env: P", "needs a user"),
    ],
)
def test_a_mistake_is_named_without_the_secret(settings, cause):
    with pytest.raises(BrpError, match=f"config:1: .*{cause}") as caught:
        parse_config(f"election: {{{settings}}}")
    assert "s3cret" not in str(caught.value)
