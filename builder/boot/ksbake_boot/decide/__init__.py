"""Turns a `Machine` into the steps that it needs. Nothing here reads or changes the machine."""

from collections.abc import Callable

from ..machine import Machine

Steps = list[Callable[[], object]]
# A phase returns no steps for a machine that needs none, and raises Failure to refuse.
Phase = Callable[[Machine], Steps]
