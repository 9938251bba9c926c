"""Tell the code page of text that is not Unicode, where only one spelling of its words makes sense.

A table holds too few words for statistics, so each code page is tested on whether it gives possible words.
"""

import re
import unicodedata
from itertools import islice, pairwise

from msplan.io.wording import quoted
from msplan.problem.errors import InputError

WINDOWS = tuple(f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 936, 949, 950))
DOS_AND_MAC = ("cp850", "mac_roman", "cp852", "cp866")  # their usual letters are the bytes 0x80 to 0xAF
ALPHABETS = (
    "äöüßé", "àâæçéèêëîïôœùûüÿ", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìíòóùúïüç", "åäöæøéü", "áðéíóúýþæöø",
    "ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž", "çğ\u0131İöşüâî",
    "äöõüšž", "āčēģīķļņšūž", "ąčęėįšųūž",
)  # fmt: skip
SIGNS = "\u00a0\u2013\u2014\u2018\u2019“”„«»€£¥°²³§©®™…·\u00d7"
WITHIN_WORDS = "\u00a0\u2013\u2014\u2019·"
ONE_SCRIPT = {"HIRAGANA": "CJK", "KATAKANA": "CJK", "KATAKANA-HIRAGANA": "CJK", "IDEOGRAPHIC": "CJK"}
SAMPLE = 300
REMEDY = 'Save the file as UTF-8, or name its code page in the settings of an instance, as in encoding = "{}".'


def code_page(data: bytes, source: str) -> tuple[str, str]:
    """The code page, and a note that shows a word as it was read."""
    pieces = dict.fromkeys(piece for piece in re.findall(rb"[^\x00-\x2f:;]+", _sample(data)) if not piece.isascii())
    words = list(islice(pieces, SAMPLE))
    older = any(0x80 <= byte < 0xB0 for word in words for byte in word)
    spellings: dict[tuple[str, ...], str] = {}
    for page in WINDOWS + DOS_AND_MAC * older:
        try:
            spelt = tuple(word.decode(page) for word in words)
        except UnicodeDecodeError:
            continue
        if all(map(_possible, spelt)):
            spellings.setdefault(spelt, page)
    k = next((k for k in range(len(words)) if len({spelt[k] for spelt in spellings}) > 1), 0)
    if not spellings:
        k = next((k for k, word in enumerate(words) if "\ufffd" in word.decode(errors="replace")), 0)
    row = len(data[: data.find(words[k]) + 1].splitlines())
    options = {spelt[k]: page for spelt, page in reversed(spellings.items())}
    if len(spellings) == 1:
        ((word, page),) = options.items()
        return page, f"{source} is not UTF-8. It was read as {page}, in which row {row} has {quoted(word)}."
    if spellings:
        pages = sorted(options.values(), key=(WINDOWS + DOS_AND_MAC).index)[:4]
        cause = "may be " + " or ".join(f"{quoted(words[k].decode(page))} ({page})" for page in pages)
    else:
        pages, cause = [WINDOWS[0]], f"{quoted(words[k].decode(errors='replace'))} fits no usual code page"
        cause = f"its word {cause}"
    raise InputError(f"{source}, row {row}: the text is not UTF-8, and {cause}. {REMEDY.format(pages[0])}")


def _sample(data: bytes) -> bytes:
    """Distinct lines that are not ASCII."""
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    return b"\n".join(islice(lines, 100 * SAMPLE))


def _possible(text: str) -> bool:
    for k, character in enumerate(text):
        if not (character.isascii() or _is_letter(character)):
            inside = 0 < k < len(text) - 1 and text[k - 1].isalpha() and text[k + 1].isalpha()
            if character not in (WITHIN_WORDS if inside else SIGNS):
                return False
    words = "".join(character if _is_letter(character) else " " for character in text).split()
    return all(word.isascii() or _possible_word(word) for word in words)


def _is_letter(character: str) -> bool:
    return unicodedata.category(character) in ("Lu", "Ll", "Lo", "Lm", "Mn")


def _possible_word(word: str) -> bool:
    """One script, one language's accents, and no capital beside an accent in the middle of small letters."""
    names = (unicodedata.name(letter, "?").split()[0] for letter in word)
    scripts = {ONE_SCRIPT.get(name, name) for name in names}
    if len(scripts) > 1 or (len(word) == 1 and word != "à"):
        return False
    for before, after in pairwise(word):
        if before.islower() and before != "ß" and after.isupper() and not (before + after).isascii():
            return False
    accents = {letter if letter == "İ" else letter.lower() for letter in word if not letter.isascii()}
    return scripts != {"LATIN"} or any(accents <= set(alphabet) for alphabet in ALPHABETS)
