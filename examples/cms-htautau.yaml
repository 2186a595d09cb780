# H → ττ in CMS Open Data from 2012 (CMS Collaboration; analysis by S. Wunsch, CERN Open Data record 12350).
# The skims are in github.com/arsahasransu/root-short-exercise. Name the folder that holds them:
#   pders-hep run examples/cms-htautau.yaml --folder DATA/cms-htautau -o out
# They are subsets, and QCD is not simulated, so data and simulation do not agree in total.
luminosity: 11.467/fb
tree: Events
selection: mt_1 < 30 && iso_1 < 0.1 && q_1*q_2 < 0
features: [m_vis, pt_1, pt_2, mt_1, pt_met]
missing: [-999]
classifier: {n_neighbors: 100}

samples:
  ggH: {role: signal, files: [GluGluToHToTauTauSkim.root], cross_section: 19.6, sum_of_weights: 476963}
  VBF: {role: signal, files: [VBF_HToTauTauSkim.root], cross_section: 1.55, sum_of_weights: 491653}
  DY: {role: background, files: [DYJetsToLLSkim.root], cross_section: 3503.7, sum_of_weights: 30458871}
  TTbar: {role: background, files: [TTbarSkim.root], cross_section: 225.2, sum_of_weights: 6423106}
  W1J: {role: background, files: [W1JetsToLNuSkim.root], cross_section: 6381.2, sum_of_weights: 29784800, group: W+jets}
  W2J: {role: background, files: [W2JetsToLNuSkim.root], cross_section: 2039.8, sum_of_weights: 30693853, group: W+jets}
  W3J: {role: background, files: [W3JetsToLNuSkim.root], cross_section: 612.5, sum_of_weights: 15241144, group: W+jets}
  data: {role: data, files: [Run2012*_TauPlusXSkim.root]}

# The sizes are plausible ones, not the collaboration's.
systematics:
  lumi: {type: luminosity, size: 2.6%}
  W_rate: {type: normalisation, samples: [W+jets], size: 15%}
  top_rate: {type: normalisation, samples: [TTbar], size: 10%}
  tau_scale:
    type: features
    up: {pt_2: pt_2 * 1.03, m_vis: m_vis * sqrt(1.03)}
    down: {pt_2: pt_2 * 0.97, m_vis: m_vis * sqrt(0.97)}
  tau_id:
    type: weight
    up: 1 + 0.05 * pt_2 / 100
    down: 1 - 0.05 * pt_2 / 100

histograms:
  m_vis: {bins: 30, range: [20, 170]}
