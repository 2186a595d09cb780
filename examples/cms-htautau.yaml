# H → ττ in CMS Open Data from 2012 (CMS Collaboration; analysis by S. Wunsch, CERN Open Data record 12350).
# The skims are in github.com/arsahasransu/root-short-exercise. Name the folder that holds them:
#   pders-hep run examples/cms-htautau.yaml --folder DATA/cms-htautau -o out --fit
luminosity: 11.467/fb
tree: Events
label: {experiment: CMS, status: Open Data, energy: 8 TeV}
titles:
  m_vis: '$m_\mathrm{vis}$ [GeV]'
  pt_1: '$p_T(\mu)$ [GeV]'
  pt_2: '$p_T(\tau)$ [GeV]'
  mt_1: '$m_T(\mu)$ [GeV]'
  pt_met: '$p_T^\mathrm{miss}$ [GeV]'
  DY: '$Z \to \ell\ell, \tau\tau$'
  TTbar: '$t\bar{t}$'
  W_control: W control
  same_sign: same sign

selection: iso_1 < 0.1
regions:
  signal: {selection: mt_1 < 30 && q_1*q_2 < 0, bins: auto}
  W_control: {selection: mt_1 > 70 && q_1*q_2 < 0, observable: mt_1, bins: [70, 80, 90, 110, 200], blind: false}
  same_sign: {selection: mt_1 < 30 && q_1*q_2 > 0, fit: false, blind: false}
features: [m_vis, pt_1, pt_2, mt_1, pt_met]
missing: [-999]
classifier: {n_neighbors: 100}

# The signals' cross sections are those of Higgs production, as in the outreach analysis. They lack the branching
# fraction to ττ, so the Standard Model is at μ = 0.06.
samples:
  ggH: {role: signal, files: [GluGluToHToTauTauSkim.root], cross_section: 19.6, sum_of_weights: 476963}
  VBF: {role: signal, files: [VBF_HToTauTauSkim.root], cross_section: 1.55, sum_of_weights: 491653}
  DY: {role: background, files: [DYJetsToLLSkim.root], cross_section: 3503.7, sum_of_weights: 30458871}
  TTbar: {role: background, files: [TTbarSkim.root], cross_section: 225.2, sum_of_weights: 6423106}
  W1J: {role: background, files: [W1JetsToLNuSkim.root], cross_section: 6381.2, sum_of_weights: 29784800, group: W+jets}
  W2J: {role: background, files: [W2JetsToLNuSkim.root], cross_section: 2039.8, sum_of_weights: 30693853, group: W+jets}
  W3J: {role: background, files: [W3JetsToLNuSkim.root], cross_section: 612.5, sum_of_weights: 15241144, group: W+jets}
  QCD: {role: background, from_region: same_sign, to_region: signal, subtract: background, factor: 0.8}
  data: {role: data, files: [Run2012*_TauPlusXSkim.root]}

# The sizes are plausible ones, not the collaboration's.
systematics:
  lumi: {type: luminosity, size: 2.6%}
  W_rate: {type: free, samples: [W+jets]}
  W_transfer: {type: weight, samples: [W+jets], up: "mt_1 < 30 ? 1.1 : 1"}
  QCD_rate: {type: normalisation, samples: [QCD], size: 20%}
  DY_rate: {type: normalisation, samples: [DY], size: 5%}
  top_rate: {type: normalisation, samples: [TTbar], size: 10%}
  tau_scale:
    type: features
    smooth: true  # with so few simulated events, the fit would take its noise for a shape
    up: {pt_2: pt_2 * 1.03, m_vis: m_vis * sqrt(1.03)}
    down: {pt_2: pt_2 * 0.97, m_vis: m_vis * sqrt(0.97)}
  tau_id:
    type: weight
    up: 1 + 0.05 * pt_2 / 100
    down: 1 - 0.05 * pt_2 / 100

histograms:
  m_vis: {bins: 30, range: [20, 170]}
slices: [0, 0.5, 1]
