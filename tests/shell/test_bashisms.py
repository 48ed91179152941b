"""The real shells are the oracle: a line is named exactly if bash and dash treat it differently."""

import random
import re
import shutil
import subprocess

import pytest

from simsched.shell.bashisms import BashismFinder
from simsched.shell.syntax import parse_line

NEEDING_BASH = r"""
ls none &> log; cat log ⇒ `&>`
ls none &>> log; cat log ⇒ `&>>`
ls none >& log ⇒ `>& log`
ls none |& wc -l ⇒ `|&`
[[ -f a && 1 < 2 ]] || echo no ⇒ `[[`
if [[ a =~ ^(a|b)$ ]]; then echo y; fi ⇒ `[[`
echo {1..3} ⇒ `{1..3}`
echo {a..c} ⇒ `{a..c}`
echo a.{x,"y z"} ⇒ `a.{x,"y z"}`
echo a{,.bak} ⇒ `a{,.bak}`
for i in {01..10..3}; do echo $i; done ⇒ `{01..10..3}`
echo "$(echo {1..2})" ⇒ `{1..2}`
echo `echo {1..2}` ⇒ `{1..2}`
cat <(echo a) ⇒ `<(`
cat < <(echo a) ⇒ `<(`
echo a | tee >(cat >/dev/null) ⇒ `>(`
source ./a ⇒ `source`
true&&source ./a ⇒ `source`
X=1 source ./a ⇒ `source`
. ./a b ⇒ `. FILE ARGUMENT`
cat <<< a ⇒ `<<<`
printf %s $'a\tb' ⇒ `$'a\tb'`
echo $"a" ⇒ `$"a"`
x=(a b); echo $x ⇒ `name=(…)`
x[1]=a ⇒ `x[1]=`
x=a; x+=b; echo $x ⇒ `x+=`
x=a; echo "${x[0]}" ⇒ `${x[0]}`
x=a; echo "${x//a/b}" ⇒ `${x//a/b}`
x=abc; echo ${x:1:1} ⇒ `${x:1:1}`
x=abc; echo ${x: -1} ⇒ `${x: -1}`
x=a; echo ${x^^} ⇒ `${x^^}`
x=y; y=1; echo ${!x} ⇒ `${!x}`
x=a; echo ${y:-${x/a/b}} ⇒ `${x/a/b}`
echo $(<a) ⇒ `$(<a)`
echo $[1+2] ⇒ `$[`
echo $((2**3)) ⇒ `$((2**3))`
i=1; echo $((i++)) ⇒ `$((i++))`
((1 < 2)) && echo y ⇒ `((`
for ((i=0; i<2; i++)); do echo $i; done ⇒ `((`
let x=1 ⇒ `let`
declare -i x ⇒ `declare`
pushd . >/dev/null ⇒ `pushd`
shopt -s nullglob; echo *.x ⇒ `shopt`
echo -e a ⇒ `echo -e`
echo -ne a ⇒ `echo -ne`
echo 'a\nb' ⇒ `echo …\n`
printf '%q' 'a b' ⇒ `printf %q`
printf '\x41' ⇒ `printf \x`
printf -v x a ⇒ `printf -v`
[ a == a ] ⇒ `[ … ==`
test a == a ⇒ `test … ==`
function f { echo a; }; f ⇒ `function`
set -euo pipefail; true ⇒ `set -o pipefail`
read -ra x < a ⇒ `read -ra`
trap 'echo e' ERR; false ⇒ `trap ERR`
trap 'echo e' SIGTERM ⇒ `trap SIGTERM`
echo ${#x} $UID ⇒ `$UID`
true | false; echo "$PIPESTATUS" ⇒ `$PIPESTATUS`
case a in a) echo 1;& b) echo 2;; esac ⇒ `;&`
exec 10>b ⇒ `10>`
echo if=~/a ⇒ `if=~/a`
time (true) 2>/dev/null ⇒ `time`
""".strip().splitlines()

PORTABLE = r"""
echo '&> [[ {1..3} <( source <<< |& ${x//a/b} $RANDOM'
echo "&> [[ {1..3} {a,b} <(x) source <<< |& $'a'"
echo \{1..3\} \&\> \$UID
echo a # source {1..3} &> it's
awk '{ if ($1 == "a") print $1,$2; a[1]+=1 }' a
awk "BEGIN{print 1,2}"
sed -e 's/a\{1,3\}/&>/' a
grep -E '[[:alpha:]]{2,3}' a
grep [[:alpha:]] a
find . -name a -exec echo {} \; -o -exec echo {} +
find . \( -name a -o -name b \)
echo {} {cores} {a} @{1} a,b {a, b}
ls a > log 2>&1; echo a >&2
true & > log
echo source function let declare [[ a == b ]]
[ a = a ] && [ "==" = b ]
x=a.b; echo ${x%.b} ${x#*/} ${x:-a/b} ${x:+c} ${#x} ${x:=1} "${x%%,*}"
echo $((1 + 2)) $(( (1 + 2) * 3 )) $((1 << 2)) $((2 - -1))
(cd . && (echo a)); { echo a; echo b; }
f() { echo a; }; f
case source in source) echo a;; {a,b}) echo b;; esac
for source in let declare; do echo $source; done
echo -n a; echo a -e
printf '%s\n' 100%q; printf '100%%q'
UID2=1; SECONDS=5; echo $UID2
x={a,b}; echo $x
bash -c 'echo {1..3} &> /dev/null'
echo "a$" 'b' "$(echo ')')"
read -r x < a; . ./a
echo 10 > b; trap 'echo a' EXIT
""".strip().splitlines()


def outcome(shell, line, folder):
    folder.mkdir()
    (folder / "a").write_text("echo $1\n")
    done = subprocess.run([shell, "-c", line], cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, check=False)
    return done.returncode, done.stdout, bool(done.stderr)


def shells_agree(line, folder):
    if not shutil.which("dash") or not shutil.which("bash"):
        pytest.skip("it needs dash and bash")
    return outcome("dash", line, folder / "dash") == outcome("bash", line, folder / "bash")


@pytest.mark.parametrize("case", NEEDING_BASH)
def test_a_line_that_needs_bash_is_named(tmp_path, case):
    line, construct = case.split(" ⇒ ")
    assert construct in BashismFinder().find(line)
    if "pipefail" not in line:  # the newest dash has it
        assert not shells_agree(line, tmp_path)


@pytest.mark.parametrize("line", PORTABLE)
def test_a_portable_line_raises_no_alarm(tmp_path, line):
    assert BashismFinder().find(line) == []
    assert parse_line(line).unclosed is parse_line(line).unopened is None
    assert shells_agree(line, tmp_path)


def test_a_verdict_is_shared_only_by_lines_of_the_same_kind():
    """One finder for all lines, after harmless ones of the same length and punctuation."""
    finder = BashismFinder()
    lines = [*PORTABLE, *(case.split(" ⇒ ")[0] for case in NEEDING_BASH)]
    for line in lines:
        for word in re.findall(r"\w+", line):
            finder.find(line.replace(word, "other"))
    assert [finder.find(line) for line in lines] == [BashismFinder().find(line) for line in lines]


def test_a_call_of_an_exported_function_is_named(monkeypatch):
    monkeypatch.setenv("BASH_FUNC_step2%%", "() { true; }")
    finder = BashismFinder()
    assert finder.find("cd a && step2 x") == ["the exported function `step2`"]
    assert finder.find("echo step2") == finder.find("step3 x") == []


def test_a_variable_that_is_given_is_no_bashism():
    assert BashismFinder().find("echo $RANDOM", {"RANDOM": "4"}) == []


def test_any_text_can_be_parsed():
    rng = random.Random(1)
    pieces = [
        *"'\"`\\$(){}[]<>|&;#=!\n",
        " ",
        " ",
        "a",
        "case ",
        " in ",
        "esac",
        "for ",
        "do ",
        "function ",
        "<<",
        "$(",
    ]
    finder = BashismFinder()
    for _ in range(5000):
        line = "".join(rng.choices(pieces, k=rng.randrange(1, 14)))
        assert all(construct.endswith("`") for construct in finder.find(line))
        assert all(0 <= start < len(line) for start, _ in parse_line(line).expansions)
    for opener in ("$(", "(", "${", '"$(', "<(", "{ "):
        assert parse_line(opener * 5000).unopened is None


@pytest.mark.parametrize("line", ["sleep $((RANDOM % 5))", "echo $(( 1 + RANDOM+2 ))", "echo $(($RANDOM-1))"])
def test_a_variable_of_bash_is_found_in_arithmetic(line):
    finder = BashismFinder()
    assert finder.find(line.replace("RANDOM", "NUMBER")) == []
    assert finder.find(line) == ["`$RANDOM`"]
