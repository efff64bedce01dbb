"""Lets the stock ryu-manager start on current eventlet.

Ryu 4.34 imports `eventlet.wsgi.ALREADY_HANDLED`, which eventlet has dropped, before it loads any
app. So brp_ryu.pth installs this hook at interpreter start. It does nothing until Ryu is imported.
"""

import sys


class _RyuImportHook:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "ryu.lib.hub":
            hush_eventlet()
        elif name == "ryu.app.wsgi":
            import eventlet.wsgi

            if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
                eventlet.wsgi.ALREADY_HANDLED = object()


def hush_eventlet() -> None:
    """Importing it gives warnings that our users cannot act on."""
    import warnings

    warnings.filterwarnings("ignore", r"\s*Eventlet is deprecated")
    # Eventlet imports dnspython, which names ciphers that cryptography has deprecated.
    warnings.filterwarnings("ignore", module=r"dns\.dnssecalgs\.")


def install() -> None:
    if not any(isinstance(finder, _RyuImportHook) for finder in sys.meta_path):
        sys.meta_path.insert(0, _RyuImportHook())
