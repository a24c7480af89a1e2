"""Ways to damage a file, as editors, scripts and interrupted copies do."""

import gzip
import json
import re

import nibabel as nib
import numpy as np

WORDS = [
    *("", " ", "n/a", "NaN", "inf", "-inf", "1e999", "-1", "0", "1", "0.5", "1e-300", "1e30"),
    *("99999999999999999999", "1,5", "²", "text", '"', "'", "\t", "\n", "\t\t", "\0", "é", "=1"),
    *("{", "[", ":", "*", "&a", "<", "/", "..", "#", "%s", "\\"),
]
VALUES = [
    *(None, True, 0, -1, 1e308, 1e-308, 10**30, float("nan"), 2.5, "", "text", "2", "(", "\0"),
    *([], [None], [1, "a"], [[]], [0, 1, 2], [{}], {}, {"a": None}, {"Name": 1}, {"a": {"b": []}}),
]
KEYS = [
    *("RepetitionTime", "VolumeTiming", "SamplingFrequency", "SliceTiming", "Units", "Levels"),
    *("Name", "GeneratedBy", "DatasetType", "DatasetLinks", "PipelineDescription", "Mask"),
    *("Method", "Retained", "Sources", "NuisanceParameters", "SoftwareFilters", "regex_search"),
]
_NUMBERS = [0, -1, 1, 2, 3, 7, 16, 32, 128, 255, 32_767, 1e-30, 1e30, np.nan, np.inf]
_FIELDS = [
    *("dim", "dim", "pixdim", "pixdim", "datatype", "vox_offset", "scl_slope", "scl_inter"),
    *("xyzt_units", "qform_code", "sform_code", "srow_x", "srow_z", "quatern_b", "intent_code"),
]


def damage(path, rng):
    """Damage the file in place, and say how."""
    packed = path.suffix == ".gz"
    content = gzip.decompress(path.read_bytes()) if packed else path.read_bytes()
    if path.suffix in (".npz", ".npy") or rng.random() < 0.1:
        how = _bytes
    elif path.name.endswith(("series.nii", "scalar.nii")):
        how = rng.choice([_header, _extension, _extension])
    elif ".nii" in path.suffixes:
        how = _header
    else:
        how = {".json": rng.choice([_json, _json, _json, _text]), ".gii": _xml}.get(
            path.suffix, _text
        )
    content, account = how(content, rng)
    path.write_bytes(gzip.compress(content, 1) if packed else content)
    return account


def _bytes(content, rng):
    place = rng.choice([0, rng.randrange(len(content)), rng.randrange(min(len(content), 400))])
    if rng.random() < 0.5:
        return content[:place], f"cut at byte {place}"
    junk = rng.randbytes(rng.choice([1, 8]))
    return content[:place] + junk + content[place + len(junk) :], f"{junk} at byte {place}"


def _text(content, rng):
    lines = content.decode().split("\n")
    row = rng.choice([0, rng.randrange(len(lines)), min(1, len(lines) - 1)])
    cells, word = re.split(r"([\t ])", lines[row]), rng.choice(WORDS)
    place, kind = rng.randrange(len(cells)), rng.randrange(6)
    if kind == 0:
        lines[row : row + 1] = [lines[row]] * rng.choice([0, 2])
    elif kind == 1:
        del lines[row + 1 :]
    elif kind == 2:
        column = place // 2
        split = (line.split("\t") for line in lines[1:] if line)
        lines[1:] = ["\t".join([*each[:column], word, *each[column + 1 :]]) for each in split]
    else:
        cells[place] = cells[place] * (kind == 3) + word
        lines[row] = "".join(cells)
    return "\n".join(lines).encode(), f"edit {kind} with {word!r} in line {row}, place {place}"


def _json(content, rng):
    root = node = json.loads(content)
    trail = []
    while True:
        keys = list(node) if isinstance(node, dict) else list(range(len(node)))
        fresh = isinstance(node, dict) and rng.random() < 0.3
        trail.append(key := rng.choice(KEYS if fresh else keys))
        if fresh or not (node[key] and isinstance(node[key], dict | list)) or rng.random() < 0.4:
            break
        node = node[key]
    node[key] = value = rng.choice(VALUES)
    if lost := not fresh and rng.random() < 0.2:
        del node[key]
    return json.dumps(root).encode(), f"{trail} " + ("lost" if lost else f"set to {value!r}")


def _header(content, rng):
    kind = nib.Nifti2Header if content[4:7] == b"n+2" else nib.Nifti1Header
    size = kind.template_dtype.itemsize
    header = np.frombuffer(content[:size], kind.template_dtype).copy()
    field, value = rng.choice(_FIELDS), rng.choice(_NUMBERS)
    cells = header[field].reshape(-1)
    place = rng.randrange(len(cells))
    with np.errstate(all="ignore"):
        cells[place] = np.array(value).astype(cells.dtype)
    return header.tobytes() + content[size:], f"{field}[{place}] set to {value}"


def _xml(content, rng, keep_length=False):
    """Change one attribute, or the start of one element's text."""
    match = rng.choice(list(re.finditer(rb'(?<==")[^"]+|(?<=>)[^<\s][^<\0]{0,9}', content[:9000])))
    word = rng.choice(WORDS).encode()
    if keep_length:
        word = word[: len(match[0])].ljust(len(match[0]))
    around = content[max(match.start() - 25, 0) : match.end()]
    return content[: match.start()] + word + content[match.end() :], f"{around} set to {word}"


def _extension(content, rng):
    start = content.index(b"<CIFTI")
    end = content.index(b"</CIFTI>")
    changed, account = _xml(content[start:end], rng, keep_length=True)
    return content[:start] + changed + content[end:], account
