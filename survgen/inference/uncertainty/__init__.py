"""The kinds of uncertainty. Each turns the values of an estimand into confidence limits, or into draws."""
