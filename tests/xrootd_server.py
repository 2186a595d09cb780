"""A real XRootD server on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path


def is_available():
    """xrootd cannot be told to bind to one address. It is handed a socket, which only a build for systemd takes."""
    program = shutil.which("xrootd")
    return bool(program) and "libsystemd" in subprocess.run(["ldd", program], capture_output=True, text=True).stdout


class Server:
    """Serves ``folder`` at ``url``."""

    def __init__(self):
        self._home = Path(tempfile.mkdtemp(prefix="xrootd-"))  # the server refuses to run as root
        self._home.chmod(0o777)
        self.folder, self.port, self.process = self._home / "files", 0, None
        self.folder.mkdir()
        lines = ["all.export / r/o", f"oss.localroot {self.folder}", "xrd.network nodnr"]
        lines += [f"all.{kind}path {self._home}" for kind in ("admin", "pid")]
        (self._home / "config").write_text("\n".join(lines) + "\n")

    def start(self):
        with socket.create_server(("127.0.0.1", self.port)) as listener:
            self.port = listener.getsockname()[1]
            self.url, log = f"root://127.0.0.1:{self.port}/", self._home / "log"
            command = f"LISTEN_FDS=1 LISTEN_PID=$$ exec xrootd -I v4 -p {self.port} -c config 3<&0 </dev/null"
            with log.open("w") as stream:
                user = "nobody" if os.geteuid() == 0 else None
                options = {"stdin": listener, "stdout": stream, "stderr": stream, "cwd": self._home, "user": user}
                self.process = subprocess.Popen(["sh", "-c", command], **options)
        while "initialization completed" not in log.read_text():
            assert self.process.poll() is None, log.read_text()
            time.sleep(0.05)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._home)
