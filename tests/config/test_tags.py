from loopwright.config.tags import Tag


def test_two_spellings_of_one_byte_string_are_one_tag():
    assert Tag.parse("plc:ns=1;b=AB==") == Tag.parse("plc:ns=1;b=AA==")
