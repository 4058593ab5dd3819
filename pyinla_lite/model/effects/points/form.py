"""Which form a field over sites takes: the exact one where that is quick, and else as fine a one as is cheap."""

from dataclasses import dataclass
from typing import NamedTuple

# The exact form is the quicker up to the first number of sites. Up to the second it still takes only seconds, unless
# copies or times give it more entries than the third.
FEW_SITES, EXACT_SITES, EXACT_ENTRIES = 300, 1_000, 1_500_000
MOST_EXACT_SITES = 3_000
NEIGHBOURS, USUAL_MOST = (10, 15, 20, 30, 45, 60), 30
# Operations in one factorisation: beyond which neighbours are given up, then sites as knots, and then refinement.
CHEAP, COSTLY, TOO_COSTLY = 1e10, 5e10, 4e11


class Form(NamedTuple):
    """Each site depends on so many `neighbours`, chosen among the first `knots` sites from coarse to fine."""

    neighbours: int
    knots: int


EXACT = Form(0, 0)


@dataclass(frozen=True)
class Workload:
    """A field over `sites`, repeated in independent `copies` that each have so many linked `times`."""

    sites: int
    copies: int = 1
    times: int = 1

    def operations(self, form: Form) -> float:
        """From factorisations on scattered sites and lattices. A long series is eliminated one time after another."""
        one = 5 * form.neighbours**2 * form.knots**1.5
        return self.copies * min(one * self.times**3, self.times * form.knots**3)

    def exact_is_cheap(self) -> bool:
        entries = self.sites**2 * self.copies * (3 * self.times - 2)
        return self.sites <= FEW_SITES or (self.sites <= EXACT_SITES and entries <= EXACT_ENTRIES)

    def usual(self, sparse: bool | None) -> Form:
        if self.exact_is_cheap() if sparse is None else not sparse:
            return EXACT
        forms = [Form(count, self.sites) for count in NEIGHBOURS if count <= USUAL_MOST]
        budget = CHEAP if self.times == 1 else 2 * CHEAP
        form = next((own for own in reversed(forms) if self.operations(own) <= budget), forms[0])
        while self.times > 1 and form.knots > FEW_SITES and self.operations(form) > COSTLY:
            form = form._replace(knots=int(0.9 * form.knots))
        return form

    def finer(self, form: Form, sparse: bool | None) -> list[Form]:
        """Those that can be afforded, from the cheapest."""
        forms, knots = [], form.knots
        while knots < self.sites:
            forms.append(Form(form.neighbours, knots := min(3 * knots // 2, self.sites)))
        forms += [Form(count, self.sites) for count in NEIGHBOURS if count > form.neighbours]
        forms = [own for own in forms if self.operations(own) <= TOO_COSTLY]
        possible = sparse is None and self.sites**2 * self.copies * self.times <= MOST_EXACT_SITES**2
        return forms + [EXACT] * possible
