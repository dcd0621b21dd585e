"""Run requests on the user's PyTorch if it works, and otherwise on the bundled back end."""

from contextlib import suppress
from dataclasses import replace

from .. import sample
from ..core.errors import BackendError, FollowthroughError
from ..request import Request, Result
from ..tasks import Predict
from .client import Worker


class Engine:
    """Runs one request at a time."""

    def __init__(self) -> None:
        self.bundled = self.active = Worker()
        self.preferred: Worker | None = None
        self.failure = ""
        """Why the preferred back end is not in use. It is not tried again until it is tested or changed."""
        self._request: Request | None = None
        self._is_warmed = False

    @property
    def busy(self) -> bool:
        return self.active.busy

    def runs(self, request: Request) -> bool:
        return self.busy and self._request is request

    def prefer(self, python: str, device: str) -> None:
        """`python` is the path of a Python that has PyTorch, or "" for the bundled back end."""
        present = (self.preferred.python, self.preferred.device) if self.preferred else None
        if present != ((python, device) if python else None):
            self.stop()
            self.preferred, self.failure = Worker(python, device) if python else None, ""

    def start(self) -> None:
        """Start the worker, without waiting for its model to load."""
        self.active = self.preferred if self.preferred and not self.failure else self.bundled
        try:
            self.active.start()
        except BackendError as error:
            self._fall_back(error)

    def warm_up(self) -> None:
        """Start the worker once, ahead of the first request. If that fails, the request reports why."""
        if not self._is_warmed:
            self._is_warmed = True
            with suppress(BackendError):
                self.start()

    def stop(self) -> None:
        for worker in filter(None, (self.bundled, self.preferred)):
            worker.stop()

    def submit(self, request: Request) -> None:
        """It takes the place of any earlier request."""
        self.cancel()
        self.start()
        self._request = request
        self.active.submit(request)

    def cancel(self) -> None:
        """Give up the request, if there is one, without waiting. The next request may be submitted at once."""
        self.active.cancel()

    def poll(self, seconds: float = 0.0) -> Result | None:
        """Return the request's result if it arrives within `seconds`."""
        try:
            result = self.active.poll(seconds)
        except BackendError as error:
            self._fall_back(error)
            assert self._request
            self.active.submit(self._request)
            return None
        if result and self.failure:
            note = f"The bundled CPU back end took over from PyTorch: {self.failure}"
            return replace(result, notes=(*result.notes, note))
        return result

    def run(self, request: Request) -> Result:
        self.submit(request)
        try:
            while not (result := self.poll(1.0)):
                pass
        finally:
            self.cancel()  # The request is still running only if the wait was interrupted.
        return result

    def test(self) -> str:
        """Try the preferred back end on a short walk, and return the name of the back end that ran it."""
        self.failure = ""
        self.run(Request(Predict(11, 23), sample.walk(12)))
        if self.failure:
            raise FollowthroughError(f"{self.failure} The bundled CPU back end is used in its place.")
        return self.active.backend

    def _fall_back(self, error: BackendError) -> None:
        if self.active is self.bundled:
            raise error
        self.active.stop()  # This frees the GPU's memory too.
        self.failure, self.active = str(error), self.bundled
        self.active.start()
