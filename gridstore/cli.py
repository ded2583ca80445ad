"""The `gridstore` command."""

from __future__ import annotations

import typer

import gridstore as gs

app = typer.Typer(add_completion=False, no_args_is_help=True)


@app.callback()
def main() -> None:
    """Optimal power flow with wind farms and batteries."""


@app.command()
def run(case: str) -> None:
    """Run a shipped case and print its schedule."""
    import pandas as pd

    try:
        net, profiles = gs.load_case(case)
        result = gs.run_opf(net, profiles)
    except gs.GridstoreError as error:
        typer.echo(error, err=True)
        raise typer.Exit(2) from None
    schedule = {
        "load MW": result["load", "p_mw"].sum(axis=1),
        "wind MW": result["sgen", "p_mw"].sum(axis=1),
        "charging MW": result["storage", "p_mw"].sum(axis=1),
        "stored MWh": result["storage", "e_mwh"].sum(axis=1),
        "price": result["bus", "lam_p"][net.storage.bus.iloc[0]],
    }
    typer.echo((pd.DataFrame(schedule).round(1) + 0.0).to_string())
    typer.echo(f"Cost: {result.cost:,.2f}")
