"""The trial size at which the rank test validates an imperfect surrogate with 80% power."""

from simstudy import Study, solve

study = Study(["parast/setting3"], ["rank_test"])

if __name__ == "__main__":
    found = solve(study, "n", between=(20, 400), measure="power", target=0.8, estimand="delta")
    print(found.to_string())
