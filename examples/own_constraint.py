"""Add constraints of your own to the Pyomo model: a cycle budget and an export limit."""

import pyomo.environ as pyo

import gridstore as gs

net, profiles = gs.load_case("ieee14")
problem = gs.build_opf(net, profiles)
free = problem.solve()

# problem[table, column] holds the model's variables, labelled like the result.
discharge_mw = problem["storage", "discharge_mw"][0]
export_mw = problem["sgen", "p_mw"][0] - problem["storage", "p_mw"][0]

model = problem.model
model.cycle_budget = pyo.Constraint(expr=sum(discharge_mw) <= 80)  # MWh, as the steps are hours
model.export_limit = pyo.ConstraintList()
for p_mw in export_mw:
    model.export_limit.add(p_mw <= 50)

limited = problem.solve()
print(f"The two limits raise the day's cost from {free.cost:,.0f} to {limited.cost:,.0f}.")
