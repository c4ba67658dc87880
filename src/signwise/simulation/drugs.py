"""Real drugs in families of related structure. What they do in a simulation is made up."""

from itertools import chain, zip_longest

import pandas as pd

_FAMILIES = {
    "beta blocker": {
        "propranolol": "CC(C)NCC(O)COc1cccc2ccccc12",
        "atenolol": "CC(C)NCC(O)COc1ccc(CC(N)=O)cc1",
        "metoprolol": "COCCc1ccc(OCC(O)CNC(C)C)cc1",
        "pindolol": "CC(C)NCC(O)COc1cccc2[nH]ccc12",
        "alprenolol": "C=CCc1ccccc1OCC(O)CNC(C)C",
    },
    "corticosteroid": {
        "dexamethasone": "CC1CC2C3CCC4=CC(=O)C=CC4(C)C3(F)C(O)CC2(C)C1(O)C(=O)CO",
        "prednisolone": "CC12C=CC(=O)C=C1CCC1C2C(O)CC2(C)C1CCC2(O)C(=O)CO",
        "hydrocortisone": "CC12CCC(=O)C=C1CCC1C2C(O)CC2(C)C1CCC2(O)C(=O)CO",
        "prednisone": "CC12C=CC(=O)C=C1CCC1C2C(=O)CC2(C)C1CCC2(O)C(=O)CO",
        "corticosterone": "CC12CCC(=O)C=C1CCC1C2C(O)CC2(C)C(C(=O)CO)CCC12",
    },
    "phenothiazine": {
        "chlorpromazine hydrochloride": "CN(C)CCCN1c2ccccc2Sc2ccc(Cl)cc21.Cl",
        "promazine": "CN(C)CCCN1c2ccccc2Sc2ccccc21",
        "promethazine": "CC(CN1c2ccccc2Sc2ccccc21)N(C)C",
        "trifluoperazine": "CN1CCN(CCCN2c3ccccc3Sc3ccc(C(F)(F)F)cc32)CC1",
        "perphenazine": "OCCN1CCN(CCCN2c3ccccc3Sc3ccc(Cl)cc32)CC1",
    },
    "profen": {
        "ibuprofen": "CC(C)Cc1ccc(C(C)C(=O)O)cc1",
        "naproxen": "COc1ccc2cc(C(C)C(=O)O)ccc2c1",
        "ketoprofen": "CC(C(=O)O)c1cccc(C(=O)c2ccccc2)c1",
        "flurbiprofen": "CC(C(=O)O)c1ccc(-c2ccccc2)c(F)c1",
        "fenoprofen": "CC(C(=O)O)c1cccc(Oc2ccccc2)c1",
    },
    "anilinoquinazoline": {
        "gefitinib": "COc1cc2ncnc(Nc3ccc(F)c(Cl)c3)c2cc1OCCCN1CCOCC1",
        "erlotinib": "C#Cc1cccc(Nc2ncnc3cc(OCCOC)c(OCCOC)cc23)c1",
        "vandetanib": "COc1cc2c(Nc3ccc(Br)cc3F)ncnc2cc1OCC1CCN(C)CC1",
        "afatinib": "CN(C)CC=CC(=O)Nc1cc2c(Nc3ccc(F)c(Cl)c3)ncnc2cc1OC1CCOC1",
        "canertinib": "C=CC(=O)Nc1cc2c(Nc3ccc(F)c(Cl)c3)ncnc2cc1OCCCN1CCOCC1",
    },
    "nucleoside": {
        "cytarabine": "Nc1ccn(C2OC(CO)C(O)C2O)c(=O)n1",
        "gemcitabine": "Nc1ccn(C2OC(CO)C(O)C2(F)F)c(=O)n1",
        "azacitidine": "Nc1ncn(C2OC(CO)C(O)C2O)c(=O)n1",
        "decitabine": "Nc1ncn(C2CC(O)C(CO)O2)c(=O)n1",
        "floxuridine": "O=c1[nH]c(=O)n(C2CC(O)C(CO)O2)cc1F",
    },
    "sulfonamide": {
        "sulfamethoxazole": "Cc1cc(NS(=O)(=O)c2ccc(N)cc2)no1",
        "sulfadiazine": "Nc1ccc(S(=O)(=O)Nc2ncccn2)cc1",
        "sulfathiazole": "Nc1ccc(S(=O)(=O)Nc2nccs2)cc1",
        "sulfapyridine": "Nc1ccc(S(=O)(=O)Nc2ccccn2)cc1",
        "sulfamerazine": "Cc1ccnc(NS(=O)(=O)c2ccc(N)cc2)n1",
    },
    "xanthine": {
        "caffeine": "Cn1c(=O)c2c(ncn2C)n(C)c1=O",
        "theophylline": "Cn1c(=O)c2[nH]cnc2n(C)c1=O",
        "theobromine": "Cn1cnc2c1c(=O)[nH]c(=O)n2C",
        "pentoxifylline": "CC(=O)CCCCn1c(=O)c2c(ncn2C)n(C)c1=O",
        "3-isobutyl-1-methylxanthine": "CC(C)Cn1c(=O)n(C)c(=O)c2[nH]cnc21",
    },
}


def drug_table(number: int) -> pd.DataFrame:
    """`number` drugs, spread over the families. Past the list's end they return as new lots."""
    families = [
        [(drug, smiles, family) for drug, smiles in members.items()]
        for family, members in _FAMILIES.items()
    ]
    drugs = [drug for drug in chain.from_iterable(zip_longest(*families)) if drug]
    rows = []
    for i in range(number):
        lot, (drug, smiles, family) = i // len(drugs), drugs[i % len(drugs)]
        rows.append((f"{drug} (lot {lot + 1})" if lot else drug, smiles, family))
    return pd.DataFrame(rows, columns=["drug", "smiles", "family"])
