"""The joint model typed plainly from a loan's rows, and integrated over all its random effects on a fine
grid."""

import itertools

import numpy as np
from scipy import special, stats


class PlainLoan:
    """`named` has a value for each parameter of a fit with `standardize = false`."""

    def __init__(self, rows, named, spec, causes):
        self.rows, self.named, self.spec, self.causes = rows, named, spec, causes
        self.entry = rows["age"].iloc[0] - 1
        size = 2 * len(spec.outcomes)
        sd = np.array([named[f"tau_u[{at + 1}]"] for at in range(size)]) ** -0.5
        self.covariance = np.diag(sd**2)
        for one, other in itertools.combinations(range(size), 2):
            rho = named.get(f"rho[{one + 1}{other + 1}]", 0)
            self.covariance[one, other] = self.covariance[other, one] = rho * sd[one] * sd[other]

    def lines(self, u, at, age):
        """The fixed and the random part of one outcome, on the row at `age`."""
        name, time, first = self.spec.outcomes[at], age - 1 - self.entry, self.rows.iloc[0]
        fixed = self.named[f"{name}.beta[Intercept]"] + self.named.get(f"{name}.beta[Slope]", 0) * time
        fixed += sum(
            self.named[f"{name}.beta[{each}]"] * first[each] for each in self.spec.outcome_covariates or []
        )
        return fixed, u[:, 2 * at] + u[:, 2 * at + 1] * time

    def chances(self, u, age, row):
        """Of no event, and of each cause."""
        log_odds = [np.zeros(len(u))]
        for cause in self.causes:
            lead = f"{cause}." * (len(self.causes) > 1)
            terms = {
                int(name.partition("[")[2][:-1]): value
                for name, value in self.named.items()
                if name.startswith(f"{lead}baseline.term")
            }
            total = terms[np.clip(age, min(terms), max(terms))]
            total += sum(self.named[f"{lead}gamma[{name}]"] * row[name] for name in self.spec.covariates)
            for at, name in enumerate(self.spec.outcomes):
                fixed, random = self.lines(u, at, age)
                total = total + self.named[f"{lead}lambda[{name}]"] * (
                    random + fixed * (self.spec.association == "current_value")
                )
            log_odds.append(total)
        return special.softmax(log_odds, axis=0)

    def log_joint(self, u, until=np.inf):
        """Of the effects, the periods up to the age `until`, and the outcomes known by then."""
        total = np.atleast_1d(stats.multivariate_normal(cov=self.covariance).logpdf(u))
        for row in self.rows[self.rows["age"] <= until + 1].to_dict("records"):
            for at, name in enumerate(self.spec.outcomes):
                if not np.isnan(row[name]):
                    tau = self.named[f"{name}.tau"]
                    total += (
                        np.log(tau / 2 / np.pi) - tau * (row[name] - sum(self.lines(u, at, row["age"]))) ** 2
                    ) / 2
            if row["age"] <= until:
                event = self.causes.index(row["event"]) + 1 if row["event"] in self.causes else 0
                total += np.log(self.chances(u, row["age"], row)[event])
        return total

    def grid(self, until=np.inf, points=13):
        """Points of an even grid over the effects' posterior, and the log of each one's mass."""
        size = len(self.covariance)
        peak, covariance = _peak(lambda u: self.log_joint(u, until), size)
        factor, axis = np.linalg.cholesky(covariance), np.linspace(-5.4, 5.4, points)
        u = peak + np.array(list(itertools.product(axis, repeat=size))) @ factor.T
        return u, self.log_joint(u, until) + size * np.log(axis[1] - axis[0]) + np.log(np.diag(factor)).sum()

    def equation_6(self, age, periods):
        """Survival, as the paper writes it."""
        row = self.rows[self.rows["age"] <= age + 1].iloc[-1]

        def laplace(steps):
            def log_density(u):
                return self.log_joint(u, age) + sum(
                    np.log(self.chances(u, age + 1 + step, row)[0]) for step in range(steps)
                )

            peak, covariance = _peak(log_density, len(self.covariance))
            return log_density(peak[None])[0] + np.linalg.slogdet(covariance)[1] / 2

        return np.exp(laplace(periods) - laplace(0))

    def log_likelihood(self):
        return special.logsumexp(self.grid()[1])

    def incidence(self, age, periods):
        """Each cause's chance within so many periods, given the record up to `age`."""
        u, log_mass = self.grid(age)
        still_open, found = special.softmax(log_mass), np.zeros(len(self.causes))
        row = self.rows[self.rows["age"] <= age + 1].iloc[-1]
        for step in range(1, periods + 1):
            staying, *leaving = self.chances(u, age + step, row)
            found, still_open = found + np.array(leaving) @ still_open, still_open * staying
        return found


def _peak(log_density, size):
    """By Newton's method on central differences."""
    peak, steps = np.zeros(size), 2e-4 * np.eye(size)
    corners = np.array(
        [a * one + b * other for one in steps for other in steps for a in (1, -1) for b in (1, -1)]
    )
    for _ in range(100):
        values = log_density(peak + corners).reshape(size, size, 4)
        covariance = np.linalg.inv(-values @ [1, -1, -1, 1] / 16e-8)
        step = covariance @ np.diag(values[..., 0] - values[..., 3]) / 8e-4
        if np.abs(step).max() < 1e-5:
            return peak, covariance
        trials = peak + np.outer(0.5 ** np.arange(8), step)
        peak = trials[log_density(trials).argmax()]
    raise AssertionError("Newton's method did not settle")
