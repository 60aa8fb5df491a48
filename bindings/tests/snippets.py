"""Joins the snippets of a language's page into one program, and prints it.

    python3 snippets.py c|cpp|go|java

A page's first snippet is a whole program. Of the others, declarations go before its main function, and statements at
its end.
"""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

EXAMPLE_URL = '"wss://example.org:7411/team-7"'


@dataclass
class Language:
    # What the later snippets import, and where that goes.
    imports: str
    imports_before: str
    declarations_before: str
    # Statements go before the last match of this.
    statements_before: str
    hub_url: str


LANGUAGES = {
    "c": Language("", "#include", "int main", "    nearbox_collection_free(", 'getenv("NEARBOX_SYNC_URL")'),
    "cpp": Language("#include <cstdlib>\n", "#include", "int main", "}", 'std::getenv("NEARBOX_SYNC_URL")'),
    "go": Language('"context"\n"os"\n"time"\n', '\t"fmt"', "func main", "}", 'os.Getenv("NEARBOX_SYNC_URL")'),
    "java": Language(
        "import java.time.Duration;\n",
        "import",
        "    public static void main",
        "        }\n    }\n}",
        'System.getenv("NEARBOX_SYNC_URL")',
    ),
}


def insert(text: str, at: int, addition: str) -> str:
    if at < 0:
        raise ValueError(f"the first snippet has no place for {addition}")
    return text[:at] + addition + text[at:]


def program(name: str) -> str:
    language = LANGUAGES[name]
    page = (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text(encoding="utf-8")
    whole: str
    whole, *others = re.findall(rf"^```{name}\n(.*?)^```$", page, re.DOTALL | re.MULTILINE)
    whole = insert(whole, whole.find(language.imports_before), language.imports)
    for snippet in others:
        if re.match(r"(static|struct|enum|type|record|sealed) |@", snippet):
            whole = insert(whole, whole.find(language.declarations_before), snippet)
        else:
            whole = insert(whole, whole.rfind(language.statements_before), "{\n" + snippet + "}\n")
    whole = whole.replace(EXAMPLE_URL, language.hub_url)
    if "://" in whole:
        raise ValueError(f"a snippet would connect to another host than the tests' hub; write {EXAMPLE_URL}")
    return whole


if __name__ == "__main__":
    sys.stdout.buffer.write(program(sys.argv[1]).encode())
