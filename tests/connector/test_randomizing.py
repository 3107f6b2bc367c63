from tests import support
from tests.connector.support import allocation, enroll, randomized


def test_completing_the_form_randomizes_and_the_record_shows_its_number(redcap, trial):
    enroll(redcap, "101")

    assert randomized(trial) == ["101"]
    assert (allocation("101").source, allocation("101").randomized_by) == ("submit", "nurse (REDCap)")
    assert redcap.value("101", "rand_no") == "1"
    assert redcap.value("101", "rand_status") == "Randomized: number 1."
    assert support.verification(trial) is None
