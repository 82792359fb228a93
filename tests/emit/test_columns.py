"""Breaking long lines of C changes nothing but the layout."""

import subprocess

from freqguard.emit.columns import fit_columns
from freqguard.emit.literals import c_string

NAME = "a_name_of_forty_characters_as_a_case_has"
TEXT = 'one, two; "three" /* é */ \\ ' * 9
PROGRAM = f"""#include <stdio.h>
/* {"word " * 40}
 * {"x" * 150} {"word " * 30}*/
#define {NAME}_SUM(first, second) ((first) + (second) + (first) * (second) - (first) / (second))
#define {NAME}_TEN {NAME}_SUM(3, 1) /* {"a remark " * 12}*/
#if defined({NAME}_SUM) && defined({NAME}_TEN) && \\
    !defined({NAME}_A) && !defined({NAME}_B) && !defined({NAME}_C)
static const int {NAME}[{NAME}_TEN][{NAME}_TEN] = {{{{{", ".join("1234")}}}}}; /* a table */
#endif
int main(void)
{{
    if ({NAME}[0][1] - {NAME}[0][2] * {NAME}[0][3] <= {NAME}_SUM(',', '"')) {{
        printf("%d %s", {NAME}_TEN, {c_string(TEXT)});
    }}
    return 0;
}}
"""


def test_the_program_is_the_same_within_100_columns(compile_c, tmp_path):
    fitted = fit_columns(PROGRAM)
    assert max(map(len, fitted.splitlines())) <= 100
    assert "if (\n" not in fitted
    assert fit_columns(fitted) == fitted
    (tmp_path / "main.c").write_text(fitted)
    compile_c(tmp_path / "main.c", "-o", tmp_path / "main")
    assert subprocess.check_output(tmp_path / "main").decode() == f"4 {TEXT}"
