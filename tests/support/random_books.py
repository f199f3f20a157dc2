"""Seeded books in which four indices treat every type of action in their own ways."""

import random
from datetime import date, timedelta

from engine.model.actions import NEEDS
from tests.support.books import write_book

DAYS = [date(2024, 3, 4) + timedelta(days=n) for n in (0, 1, 2, 3, 4, 7, 8, 9)]
UNITS = {"USD": 1, "EUR": 1, "GBX": 100, "JPY": 150}
TREATMENTS = ["terms", "keep-weight", "price-only", "ignore"]
ADJUSTING = [
    t for t in NEEDS if t not in ("rename", "call", "conversion", "delisting", "bankruptcy")
]


def random_book(folder, seed):
    rng = random.Random(seed)
    currency = {f"S{n}": rng.choice(list(UNITS)) for n in range(14)}
    stocks, actions, gone = list(currency), [], 0
    for day in DAYS[1:]:
        for symbol in rng.sample(stocks, 5):
            for kind in rng.sample(ADJUSTING, 2):
                other = ""
                if kind in ("delete", "merger") and (gone := gone + 1) > 6:
                    continue
                if kind == "spin_off":
                    currency[other := f"K{len(currency)}"] = rng.choice(list(UNITS))
                elif kind == "merger":
                    other = rng.choice([s for s in stocks if s != symbol])
                money = round(rng.uniform(0.1, 1.5) * UNITS[currency[symbol]], 2)
                terms = {"a": rng.randint(3, 7), "b": rng.randint(1, 2), "c": 1}
                terms |= {"amount": money, "price": money}
                used = {*NEEDS[kind], *{"spin_off": ["price"], "merger": "ab"}.get(kind, ())}
                cells = ",".join(str(v) if name in used else "" for name, v in terms.items())
                actions.append(f"{day},{symbol},{kind},{cells},{other}")
    indices = {}
    for name in ("I0", "I1", "I2", "I3"):
        chosen = {t: rng.choice(TREATMENTS) for t in ADJUSTING if t != "delete"}
        chosen["spin_off"] = rng.choice([*TREATMENTS, "add", "add"])
        chosen["reinvest"] = rng.choice(["points", "divisor"])
        indices[name] = (
            f'id = "{name}"\nbase_date = {DAYS[0]}\ncurrencies = ["USD", "JPY"]\n'
            f'returns = ["PR", "TR", "NTR"]\nwhole_divisor = {str(name == "I3").lower()}\n'
            "[actions]\n" + "".join(f'{key} = "{value}"\n' for key, value in chosen.items())
        )
    return write_book(
        folder,
        indices,
        securities="symbol,name,exchange,currency,country\n"
        + "\n".join(f"{s},x,XNYS,{code},US" for s, code in currency.items()),
        prices="date,symbol,close\n"
        + "\n".join(
            f"{day},{s},{rng.uniform(50, 90) * UNITS[code]:.2f}"
            for day in DAYS
            for s, code in currency.items()
            if day == DAYS[0] or rng.random() < 0.85
        ),
        fx="date,pair,rate\n"
        + "\n".join(
            f"{day},{pair},{rate * rng.uniform(0.98, 1.02):.5f}"
            for day in DAYS
            for pair, rate in (("EUR/USD", 1.1), ("EUR/GBP", 0.85), ("USD/JPY", 150))
        ),
        members="index,date,symbol,shares\n"
        + "\n".join(
            f"{name},{day},{s},{rng.randint(1, 10**6)}"
            for name in indices
            for day in (DAYS[0], DAYS[4])
            for s in rng.sample(stocks, 10)
        ),
        actions="ex_date,symbol,type,a,b,c,amount,price,other\n" + "\n".join(actions),
        tax="country,rate\nUS,0.3",
    )
