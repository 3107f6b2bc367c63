"""Rules of availability in a trial that is kept in REDCap."""

from tests.connector.support import allocation, connected, enroll, save


def test_what_a_rule_reads_is_copied_and_a_refusal_says_why_the_arm_is_out(redcap):
    arms = [{"code": "P"}, {"code": "A", "available_if": '[smoker] = "0"'}]
    connected(redcap, control="P", modes=[{"arms": arms, "variables": ["sex"]}])

    enroll(redcap, "1", smoker="1")
    assert "Aspirin (A) is available only if Smoker is No." in redcap.value("1", "rand_status")

    save(redcap, "1", smoker="0")
    assert allocation("1").available_arms == "P|A"
