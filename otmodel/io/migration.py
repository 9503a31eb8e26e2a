"""Specs from files of older formats, in today's terms and with the meaning that they had."""

from otmodel.io.spec import INHERITABLE, NEWEST_FORMAT, OWN_CHANNEL, InstanceSpec


def migrated(spec: InstanceSpec, version: int) -> InstanceSpec:
    """Spell out the defaults of formats 1 and 2, and mark all parts to be read as they were."""
    if version == NEWEST_FORMAT:
        return spec
    users, radio = spec.users, spec.radio
    if users.resolution is not None:
        users = users.model_copy(update={"merge": True})
    if radio.channel not in (None, OWN_CHANNEL) and radio.averaging is None:
        radio = radio.model_copy(update={"averaging": "linear"})
    return spec.model_copy(update={"users": users, "radio": radio, "inherited": [*INHERITABLE]})
