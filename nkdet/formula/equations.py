"""From the statements of a formula to named equations."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from nkdet._kernels.tape import ADD, MUL, SUB
from nkdet.exceptions import FormulaError, suggest
from nkdet.formula.calculus import FUNCTIONS
from nkdet.formula.cursor import Cursor
from nkdet.formula.declaration import Declaration
from nkdet.formula.expression import INTERCEPT, NOT_LINEAR, ExpressionParser, Form, combine, has_series, series_form
from nkdet.formula.graph import ZERO, Graph
from nkdet.formula.steady import SteadyState
from nkdet.formula.terms import TermParser
from nkdet.formula.tokens import Token, check_length, statements
from nkdet.storage.codec import Parts, stored

_MAX_CHAIN = 20
HIDDEN = "@"
"""A definition whose name has this in it is only a step towards others, and is not reported."""


@stored("equations", derived="columns")
@dataclass(frozen=True)
class Equations:
    """Each form is an equation's left side less its right, so it equals the equation's disturbance.

    `parameters` maps those the equations use, in order, to a start written in place or None.
    `left` holds the series that stand on the left of an equation. Nonlinear equations have a `steady` state.
    `origin` holds the arguments from which `parse_equations` made them.
    """

    graph: Graph
    names: tuple[str, ...]
    forms: tuple[Form, ...]
    series: tuple[str, ...]
    left: tuple[str, ...]
    parameters: dict[str, float | None]
    derived: dict[str, int]
    steady: SteadyState | None = None
    origin: tuple[Declaration, tuple[str, ...] | None] | None = None

    def __parts__(self) -> Parts:
        assert self.origin is not None
        return {"declaration": self.origin[0], "columns": self.origin[1]}

    @classmethod
    def __from_parts__(cls, declaration: Declaration, columns: tuple[str, ...] | None) -> Equations:
        """The formula goes through the parser again, which builds on this module."""
        from nkdet.formula.parse import parse_equations

        return parse_equations(declaration, columns)


class Reader:
    """Reads equations that are linear in the series."""

    parser = ExpressionParser

    def __init__(self, declaration: Declaration, columns: Collection[str] | None) -> None:
        self.declaration, self.columns = declaration, columns
        self.graph = Graph()
        self.shocks = set(declaration.shocks or ())
        self.exog = set(declaration.exog)
        self.series = {*(columns or ()), *declaration.latent} - self.shocks - self.exog
        self.parameters: dict[str, float | None] = dict.fromkeys([*declaration.params, *declaration.fixed])
        self.definitions: dict[str, list[Token]] = {}
        self.derived: dict[str, int] = {}
        self.defining: list[str] = []
        self.discovering = False

    def __contains__(self, name: object) -> bool:
        return any(name in names for names in (self.series, self.shocks, self.exog, self.parameters, self.definitions))

    def read(self) -> Equations:
        """The equations, checked."""
        equations = self._split()
        if not equations:
            raise FormulaError("The formula has no equation. Write one a line, as in 'y = rho*L.y'.")
        if self.columns is None:
            self.discovering = True
            for _, tokens in equations:
                self._parser(tokens).expression()
            self.discovering = False
        for name in self.definitions:
            self._derive(name)
        names: list[str] = []
        forms, left = [], []
        for label, tokens in equations:
            name, subject, form = self._equation(label, tokens, names)
            names.append(name)
            forms.append(form)
            left += subject
        forms, steady = self._finish(names, forms, [tokens[0] for _, tokens in equations])
        used = [name for form in forms for name, _ in form if name in self.series]
        series = tuple(dict.fromkeys([name for name in left if name in used] + used))
        if self.declaration.variables:
            series = tuple(name for name in self.declaration.variables if name in series)
        self._check_counts(forms, series)
        derived = {name: self.derived[name] for name in self.definitions if self._is_reported(name)}
        parameters = self._used_parameters(forms, [*derived.values(), *(steady.nodes if steady else ())])
        return Equations(self.graph, tuple(names), tuple(forms), series, tuple(left), parameters, derived, steady)

    def _finish(
        self, names: list[str], forms: list[Form], places: list[Token]
    ) -> tuple[list[Form], SteadyState | None]:
        """The linear form of each equation."""
        return [self._tidied(form, place) for form, place in zip(forms, places, strict=True)], None

    def _is_reported(self, name: str) -> bool:
        return HIDDEN not in name

    def _names_in(self, form: Form) -> list[str]:
        return [name for name, _ in form]

    def _series(self, name: str) -> Form:
        return series_form(name)

    def _split(self) -> list[tuple[str | None, list[Token]]]:
        """Note the definitions and the parameters declared in place, and return the equations."""
        check_length(sum(len(text) for _, text in self.declaration.formula))
        equations = []
        every = []
        for label, text in self.declaration.formula:
            found = statements(text)
            every += found
            own = [tokens for tokens in found if all(token.kind != ":=" for token in tokens)]
            if label is not None and len(own) > 1:
                raise own[1][0].error(f"The entry '{label}' holds more than one equation.")
            equations += [(label, tokens) for tokens in own]
        for tokens in every:
            self._declare_in_place(tokens)
        for tokens in every:
            kinds = {token.kind for token in tokens}
            if ":=" in kinds:
                cursor = Cursor(tokens, self)
                token = cursor.name()
                cursor.expect(":=")
                if token.text in self.parameters or token.text in self.definitions or token.text in self.shocks:
                    raise token.error(f"'{token.text}' is declared twice. A derived parameter needs only `:=`.")
                if token.text.startswith(("sigma.", "corr.", "chol.", "me.")):
                    raise token.error(f"'{token.text}' cannot be derived. Scale an explicit shock instead, as in s*e.")
                self._check_not_column(token)
                self.definitions[token.text] = tokens[cursor.position :]
            elif not kinds & {"=", "~"}:
                raise tokens[0].error(
                    "Syntax error: this is not an equation, which needs = or ~. To continue a line, end the "
                    "line before with an operator or inside a bracket."
                )
        return equations

    def _declare_in_place(self, tokens: list[Token]) -> None:
        cursor = Cursor(tokens, self)
        while (opening := cursor.take()).kind != "end":
            if opening.kind != "{":
                continue
            token, start = cursor.name(), None
            if cursor.accept("="):
                sign = cursor.accept("+", "-")
                start = float(cursor.expect("number").text) * (-1 if sign and sign.kind == "-" else 1)
            cursor.expect("}")
            earlier = self.parameters.get(token.text)
            if start is not None and earlier not in (None, start):
                raise token.error(f"'{token.text}' is given two start values, {earlier:g} and {start:g}.")
            if token.text in self.shocks:
                raise token.error(f"'{token.text}' is both a shock and a parameter. Rename one.")
            self.parameters[token.text] = earlier if start is None else start

    def _parser(self, tokens: list[Token]) -> ExpressionParser:
        return self.parser(tokens, self, self.graph, self._resolve)

    def _check_not_column(self, token: Token) -> None:
        if token.text in self.series | self.exog:
            role = "a latent series" if token.text in self.declaration.latent else "a column of the data"
            raise token.error(f"'{token.text}' is both {role} and a parameter. Rename one of them.")

    def _resolve(self, token: Token) -> Form:
        name = token.text
        if self.defining and name.startswith("ar.") and name not in self.definitions:
            return {INTERCEPT: self.graph.parameter(name)}
        if name in self.parameters:
            self._check_not_column(token)
            return {INTERCEPT: self.graph.parameter(name)}
        if name in self.definitions:
            if name in self.defining:
                raise token.error(f"'{name}' is defined in terms of itself.")
            if len(self.defining) > _MAX_CHAIN:
                raise token.error(f"Too many definitions wait on later ones. Define '{name}' before using it.")
            return {INTERCEPT: self._derive(name)}
        if self.discovering and not self.defining and name not in self.shocks | self.exog:
            self.series.add(name)
        if name not in self and name in FUNCTIONS:
            raise token.error(f"'{name}' is a function, and needs brackets. Of a series it is not linear. {NOT_LINEAR}")
        if name not in self:
            where = "on the left of an equation" if self.columns is None else "a column of the data"
            hint = suggest(name, [*self.series, *self.shocks, *self.exog, *self.parameters, *self.definitions])
            raise token.error(
                f"Unknown name '{name}'.{hint} A name must be {where}, or be declared in `params`, `fixed`, "
                f"`latent` or `shocks`. The functions are lead, lag, {', '.join(FUNCTIONS)}."
            )
        return self._series(name)

    def _derive(self, name: str) -> int:
        if name not in self.derived:
            self.defining.append(name)
            parser = self._parser(self.definitions[name])
            form = parser.expression()
            parser.expect("end")
            if has_series(form):
                raise parser.tokens[0].error(
                    f"The derived parameter '{name}' depends on a series. Use = for an equation."
                )
            self.derived[self.defining.pop()] = form[INTERCEPT]
        return self.derived[name]

    def _equation(self, label: str | None, tokens: list[Token], taken: list[str]) -> tuple[str, list[str], Form]:
        parser = self._parser(tokens)
        form = parser.expression()
        subject = [name for name in self._names_in(form) if name in self.series][:1]
        name = label or (subject[0] if subject else f"eq{len(taken) + 1}")
        if name in taken:
            if self.declaration.shocks is None:
                raise tokens[0].error(
                    f"There are two equations for '{name}'. Drop one, or if you mean both, name them by "
                    "passing the formula as a dict."
                )
            name = f"eq{len(taken) + 1}"
        if parser.accept("~"):
            combine(self.graph, SUB, form, self._regression(name, form, tokens[parser.position :]))
        else:
            parser.expect("=")
            combine(self.graph, SUB, form, parser.expression())
            parser.expect("end")
        return name, subject, form

    def _tidied(self, form: Form, place: Token) -> Form:
        for column, offset in form:
            if column in self.exog and offset > 0:
                raise place.error(
                    f"'{column}' is exogenous, so it cannot have a lead. If agents know it in advance, add the column "
                    f"data['{column}'].shift(-{offset}) and use that."
                )
        # The expectation of a future shock is zero.
        form = {key: node for key, node in form.items() if node != ZERO and not (key[0] in self.shocks and key[1] > 0)}
        if not any(key[0] in self.series for key in form):
            if any(key[0] in self.exog for key in form):
                raise place.error("This equation has only exogenous columns, which need none. Drop it.")
            raise place.error("This equation has no series in it. Use := to define a parameter.")
        return form

    def _regression(self, name: str, left: Form, tokens: list[Token]) -> Form:
        def check(token: Token) -> None:
            if not has_series(self._resolve(token)):
                raise token.error(f"'{token.text}' is a parameter, but `~` lists series. Write this with =.")

        terms, intercept = TermParser(tokens, self, check).terms()
        form: Form = {}
        if intercept and not self.declaration.demean:
            form[INTERCEPT] = self._coefficient(f"{name}.Intercept")
        for term in terms:
            weights = {(term.name, at): self.graph.constant(weight) for at, weight in term.weights.items()}
            if weights == left:
                raise tokens[0].error(f"'{term.label}' stands on both sides of ~. Did you mean a lead or lag?")
            if term.name not in self.shocks:
                node = self._coefficient(f"{name}.{term.label}")
                weights = {key: self.graph.apply(MUL, node, weight) for key, weight in weights.items()}
            combine(self.graph, ADD, form, weights)
        return form

    def _coefficient(self, name: str) -> int:
        self.parameters.pop(name, None)
        self.parameters[name] = None
        return self.graph.parameter(name)

    def _check_counts(self, forms: list[Form], series: tuple[str, ...]) -> None:
        if len(forms) > len(series):
            raise FormulaError(
                f"There are {len(forms)} equations for {len(series)} series ({', '.join(series)}). Drop one."
            )

    def _used_parameters(self, forms: list[Form], shown: list[int]) -> dict[str, float | None]:
        tied = [node for name, node in self.derived.items() if name.startswith("ar.")]
        used = self.graph.parameters([*tied, *(node for form in forms for node in form.values())])
        reported = self.graph.parameters(shown) if self.parameters.keys() - used else set()
        if self.declaration.variables:
            used |= {name for name in self.declaration.params if "." not in name}
        self.parameters = {
            name: start for name, start in self.parameters.items() if not name.startswith("ar.") or "ar" in self.series
        }
        for name in self.parameters:
            declared = name in self.declaration.params or name in self.declaration.fixed
            if name not in used and name not in self.declaration.fixed and (name in reported or not declared):
                raise FormulaError(
                    f"The parameter '{name}' is unused: no equation depends on it, so it cannot be estimated. "
                    "Remove it, or put it in `fixed`."
                )
        return {name: start for name, start in self.parameters.items() if name in used or name in reported}
