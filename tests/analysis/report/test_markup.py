from analysis.presentation.overview import TextTable
from analysis.report import markup

HOSTILE = '<img src=x onerror="f()">'


def test_every_block_escapes_its_text():
    blocks = [
        markup.heading(3, HOSTILE, markup.verbatim(HOSTILE)),
        markup.table(TextTable([HOSTILE], [[HOSTILE]])),
        markup.fields([(HOSTILE, markup.code(HOSTILE))]),
        markup.cards([markup.Card(HOSTILE, HOSTILE, HOSTILE, HOSTILE)]),
        markup.collapsible(HOSTILE, markup.notes([f"`benchctl {HOSTILE}`"]), HOSTILE),
        markup.alarm(HOSTILE, HOSTILE),
        markup.link(HOSTILE, HOSTILE),
        markup.preformatted(HOSTILE),
    ]
    fragment = markup.fragment(*blocks)
    assert "<img" not in fragment and 'onerror="' not in fragment
    assert fragment.count("&lt;img") == 17 and "&amp;" not in fragment


def test_units_are_typeset_but_a_users_own_text_is_not():
    shown = markup.fields([("1 +/- 2 uA", markup.verbatim("5 ohm"))])
    assert "1 \u00b1 2 \u00b5A" in shown and "5 ohm" in shown
