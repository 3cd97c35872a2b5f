"""Each option that an error advises gets past that error, in both of its spellings."""

import argparse
import ast
import re
import shlex

import pytest

from seawall import InputError
from seawall.io import OPTIONS, read_returns, read_table

ADVICE = re.compile(r'(\w+)=(True|False|\d+|"[^"]*"|\[.*?\]) \((--.*?)\)(?=[ ,:\n]|$)')
WIDE = "Date,A,B\n2024-01-12,0.01,-0.02\n{}\n2024-01-16,-0.01,0.02\n"
LONG = "date,id,ret\n2024-01-12,X,0.01\n2024-01-15,X,0.02\n2024-01-12,Y,0.03\n2024-01-15,Y,0.04\n{}"
BARS = "".join(
    f"2024-01-1{d},{9 + d % 2}.4,{10 + d % 2}.2,{9 + d % 2},{9 + d % 2}.6\n" for d in range(6)
)
TABLES = [
    "d;A\nx;1,234\ny;2,345",
    "d,A\n01/02/2024,1\n02/01/2024,2",
    "1,5\n2,25",
    "7203,6758\n0.5,0.25",
    "A,B\n2001,0.5\n2002,1.5",
    "d,A\nx,5%\ny,2",
    "d,A,A\nx,1,2",
    "Date,A\n12 of Jan,1\n11 of Jan,2",
    "Date,A\n2024-01-12,1.5\n2024-01-15,-halt\n",
    "A,date\n0.5,0.25\n1.5,0.75\n",
    "Date,a,b,c,d\n" + BARS,
    "date,id,note,bid,ask\n2024-01-12,X,new,1.5,2.5\n2024-01-12,Y,old,3.5,4.5\n",
    *map(WIDE.format, ("2024-01-15,halt,4", "2024-01-15,1e999,4", "2024-01-15,3", "soon,3,4")),
    *map(WIDE.format, ("2024-01-12,3,4", "Later\nDate,C,D", "2024-01-15," + "x" * 80 + ",4")),
    *map(LONG.format, ("2024-01-16,Y,halt", "2024-01-15,Y,0.5", "2024-02-30,Y,0.5")),
    "Date,A,Date,B\n2024-01-12,1.5,2024-01-12,halt\n2024-01-15,2.5,2024-01-16,3.5\n",
    "Date,Open,Close\n2024-01-12,1.5,halt\n2024-01-15,2.5,3.5\n",
]
RETURNS = [
    WIDE.format("2024-01-15,,0.01"),
    WIDE.format("2024-01-15,-1.5,0.01"),
    "Date,A\n2024-01-12,0.5\n2024-01-15,-0.75\n",
    "Date,A\n2024-01-12,\n2024-01-15,0.01\n",
    "Date,A,B\n2024-01-12,,0.01\n2024-01-15,,-0.01\n",
]


def from_flags(text):
    parser = argparse.ArgumentParser(argument_default=argparse.SUPPRESS)
    for option in OPTIONS:
        action = argparse.BooleanOptionalAction if option.type is bool else "store"
        several = {"nargs": "+"} if option.type is list else {}
        parser.add_argument(option.flag, action=action, **several)
    return vars(parser.parse_args(shlex.split(text)))


@pytest.mark.parametrize(
    ("read", "content"),
    [*((read_table, text) for text in TABLES), *((read_returns, text) for text in RETURNS)],
)
def test_advice_works(save, read, content):
    path = save(content)
    with pytest.raises(InputError) as caught:
        read(path)
    advice = ADVICE.findall(str(caught.value))
    assert advice
    for name, value, flags in advice:
        assert read(path, **{name: ast.literal_eval(value)}).equals(read(path, **from_flags(flags)))
