"""A twin who is entered in REDCap."""

from dataclasses import replace

from tests.connector.support import allocation, connected, enroll, randomized
from tests.platform.same_arm import TWIN


def test_the_field_that_names_a_twin_is_copied_and_obeyed(redcap):
    redcap.fields[TWIN.name] = replace(TWIN, form="consent_notes")
    project = connected(redcap, same_arm_as="twin_of")

    enroll(redcap, "1")
    enroll(redcap, "2", twin_of="1")
    enroll(redcap, "3", twin_of="9")

    assert randomized(project) == ["1", "2"]
    assert (allocation("2").arm, allocation("2").same_arm_as) == (allocation("1").arm, "1")
