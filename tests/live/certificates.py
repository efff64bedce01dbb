"""Keys and certificates for tests of TLS."""

from brp_ryu.lab.processes import run


def certificate(folder, name, authority=None, address=None):
    signer = ["-CA", folder / f"{authority}.crt", "-CAkey", folder / f"{authority}.key"]
    run(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"),
        *("-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt", "-days", "2"),
        *(signer if authority else ()),
        *(("-addext", f"subjectAltName=IP:{address}") if address else ()),
    )
    return folder / f"{name}.key", folder / f"{name}.crt"
