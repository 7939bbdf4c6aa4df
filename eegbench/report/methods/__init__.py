"""The methods of a run or a comparison, as a manuscript would state them.

| File | Job |
|---|---|
| `phrasing.py` | Puts settings into words, and knows which settings have not been stated yet. |
| `references.py`, `references.bib` | The works that the text may cite. |
| `data.py`, `steps.py`, `models.py`, `training.py`, `evaluation.py`, `analyses.py` | The paragraphs about one run. |
| `document.py` | Joins them, and gives the report's section and the files. |
| `comparing.py` | One text for several runs. |
"""
