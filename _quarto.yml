# nbdev reads the copy of this file in nbs/. A test keeps the two the same.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    css: styles.css
    toc: true
    code-overflow: wrap
    html-math-method: mathml # which browsers typeset themselves, with nothing to fetch
    grid:
      body-width: 920px

website:
  title: gesmag
  description: "Causal discovery with hidden causes: from a table of data to a partial ancestral graph"
  page-navigation: true
  navbar:
    background: primary
    search: true
    left:
      - text: Guide
        href: guide/01_your_data.ipynb
      - text: Book
        href: 00_preliminaries/00_graphs.ipynb
      - text: The default search
        href: default_search.ipynb
      - text: Reference
        href: reference.qmd

# nbs/sidebar.yml.py writes this file from the notebooks that there are.
metadata-files: [sidebar.yml]
