"""Find the names in an expression that belong to its own lambdas and comprehensions.

As in Python, such a name hides a column only inside the lambda or the comprehension. A lambda's
defaults, and the first thing that a comprehension loops over, stand outside it.
"""

import ast
from collections.abc import Iterator, Mapping

# By name, the lambda or the comprehension that binds it.
_Scope = Mapping[str, ast.AST]


def local_variables(root: ast.expr) -> dict[ast.AST, ast.AST]:
    """Return each occurrence of a local variable, with the part of `root` that binds it."""
    # A name that is assigned by := outlives the comprehension in which that happens.
    assigned = {part.target.id: root for part in ast.walk(root) if isinstance(part, ast.NamedExpr)}
    return dict(_occurrences(root, assigned))


def _occurrences(node: ast.AST, scope: _Scope) -> Iterator[tuple[ast.AST, ast.AST]]:
    if isinstance(node, ast.Name):
        if node.id in scope:
            yield node, scope[node.id]
        return
    outside, inside, names = _divide(node)
    inner_scope = {**scope, **dict.fromkeys(names, node)}
    for part in outside:
        yield from _occurrences(part, scope)
    for part in inside:
        yield from _occurrences(part, inner_scope)


def _divide(node: ast.AST) -> tuple[list[ast.AST], list[ast.AST], list[str]]:
    """Return a node's parts outside its own scope, those inside, and the names that it binds."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Lambda):
        arguments = ast.iter_child_nodes(node.args)
        names = [argument.arg for argument in arguments if isinstance(argument, ast.arg)]
        return [node.args], [node.body], names
    if isinstance(node, ast.GeneratorExp | ast.ListComp | ast.SetComp | ast.DictComp):
        first_loop = node.generators[0]
        inside = [child for child in children if child is not first_loop]
        inside += [first_loop.target, *first_loop.ifs]
        targets = [part for loop in node.generators for part in ast.walk(loop.target)]
        names = [target.id for target in targets if isinstance(target, ast.Name)]
        return [first_loop.iter], inside, names
    return children, [], []
