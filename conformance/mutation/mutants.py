"""A seeded sample of cosmic-ray's mutants, stratified by family."""

import random
import re
from collections import defaultdict
from typing import NamedTuple

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.operators.provider import OperatorProvider
from scope import FAMILIES, source_files

# Slips that a person could make. The others, such as << for +, only raise TypeError and would flatter the tests.
_PLAUSIBLE = re.compile(
    r"ReplaceBinaryOperator_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|Pow_Mul|FloorDiv_Mul|BitAnd_BitOr|BitOr_BitAnd)"
    r"|ReplaceComparisonOperator_(Lt_(LtE|Gt)|LtE_(Lt|GtE)|Gt_(GtE|Lt)|GtE_(Gt|LtE)|Eq_NotEq|NotEq_Eq)"
    r"|ReplaceUnaryOperator_Delete_(USub|Invert|Not)"
    r"|NumberReplacer|AddNot|Replace(True|False|And|Or|Break|Continue)With\w+"
)
_LEAST_PER_FAMILY = 8


class Mutant(NamedTuple):
    family: str
    path: str
    line: int
    operator: str
    occurrence: int

    def source(self, original):
        return mutate_code(original, OperatorProvider()[self.operator](), self.occurrence)


def _is_annotation(node):
    while (parent := node.parent) is not None:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and parent.type in ("tfpdef", "annassign")):
            return True
        node = parent
    return False


def _sites(root, family):
    """The mutants of each place in the code."""
    sites, provider = defaultdict(list), OperatorProvider()
    for path in source_files(root, family):
        nodes = list(ast_nodes(get_ast((root / path).read_text(encoding="utf-8"))))
        for name in filter(_PLAUSIBLE.fullmatch, provider):
            operator = provider[name]()
            places = ((node, start) for node in nodes for start, _ in operator.mutation_positions(node))
            for occurrence, (node, start) in enumerate(places):
                if not _is_annotation(node):
                    sites[path, start].append(Mutant(family, path, start[0], name, occurrence))
    return list(sites.values())


def sample(root, size, seed):
    """About `size` mutants, each at another place, in proportion to the families' places and in random order."""
    rng = random.Random(seed)
    sites = {family: _sites(root, family) for family in FAMILIES}
    share = size / sum(map(len, sites.values()))
    chosen = [
        rng.choice(site)
        for places in sites.values()
        for site in rng.sample(places, min(max(round(share * len(places)), _LEAST_PER_FAMILY), len(places)))
    ]
    rng.shuffle(chosen)
    return chosen
