"""A model with each feature of the language that the plain theory takes."""

# Each feature is switched on by the parameter of its name.
FEATURES = """
duration = 400
cohort_interval = 0.02

[define]
f = "food / (1 + food)"
shrinking = "age > 2"

[environment.food]
initial = 2
rate = "2 - food - f * surface"

[environment.shelter]
value = "1 / (1 + algebraic * adults)"

[environment.crowding]
equation = "crowding * (1 + crowding) - animals"
min = 0

[environment.predators]
initial = 0.1
rate = "predators * (predator * adults - 0.2)"

[population.animals]
stages.adult = "size >= 1.2"
states.size = { birth = 1, rate = "where(shrinking, -0.2 * (stage + record), where(size >= 1.3, 1 - stopped_growth, 1) * f)" }
states.largest = { highest = "size" }
states.oldest_adult = { highest = "where(adult, age, 0)" }
states.shy = { rate = 0 }
offspring = [{ share = 1, shy = 0 }, { share = "kinds + inheritance * (0.2 + shy)", shy = 1 }]
mortality = "0.5 / shelter + implicit * 0.2 * crowding + predators + 0.2 * shy + threshold * (size > 1.5) + equality * (shy == 0) / 4"
fecundity = "where(adult, 3 * f / (1 + nested_sum * rivals), 0)"
dies_when = "age > 12 - 9 * death or size < 0.9 * record * largest or stage_in_a_record * oldest_adult > 3"
sums.surface = "size**2"
sums.adults = "adult"
sums.rivals = "size / (1 + adults)"
initial = [{ number = 1, shy = 0 }]

[population.grazers]
mortality = "0.3 + grazers"
fecundity = "second_population * where(age >= 1, 20 / (1 + animals), 0)"
initial = [{ number = 0.1 }]
"""
NAMES = (
    *("threshold", "stopped_growth", "equality", "death", "stage", "record", "stage_in_a_record", "kinds"),
    *("inheritance", "nested_sum", "algebraic", "implicit", "predator", "second_population"),
)
