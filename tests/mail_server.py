"""A stand-in for a mail server, on loopback."""

import email
import email.policy
import socketserver
import threading


class MailServer(socketserver.TCPServer):
    """Answers its first `refusals` recipients with 451, as greylisting does, and keeps the mail that it accepts.

    While `hangs_at` is "greeting", "message" or "QUIT", it says nothing there, until the sender gives up.
    """

    def __init__(self, refusals=0):
        super().__init__(("127.0.0.1", 0), _Conversation)
        self.port, self.refusals, self.connections, self.received = self.server_address[1], refusals, 0, []
        self.hangs_at = None

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def use_in(self, settings):
        settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
        settings.EMAIL_HOST, settings.EMAIL_PORT = self.server_address


class _Conversation(socketserver.StreamRequestHandler):
    timeout = 30

    def handle(self):
        self.server.connections += 1
        self.hangs_at = self.server.hangs_at
        if self.hangs_at != "greeting":
            self.wfile.write(b"220 Ready\r\n")
        for line in self.rfile:
            if reply := self._reply(line[:4].upper()):
                self.wfile.write(reply + b"\r\n")

    def _reply(self, command):
        if command == b"RCPT" and self.server.refusals:
            self.server.refusals -= 1
            return b"451 Try again later"
        if command == b"DATA":
            return self._take_message()
        if command == b"QUIT":
            return None if self.hangs_at == "QUIT" else b"221 Bye"
        return b"250 OK"

    def _take_message(self):
        self.wfile.write(b"354 Go on\r\n")
        message = b""
        while (line := self.rfile.readline()) not in (b".\r\n", b""):
            message += line
        if self.hangs_at == "message":
            return None
        self.server.received.append(email.message_from_bytes(message, policy=email.policy.default))
        return b"250 OK"
