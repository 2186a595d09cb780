# The tt̄ cross section in CMS Open Data from 2015, as the Analysis Grand Challenge of IRIS-HEP defines it
# (agc.readthedocs.io). Each sample is a folder of NanoAOD files; public_files.py lists the public ones instead.
#   pders-hep run examples/agc-ttbar/analysis.yaml --folder DATA -o out --fit
# The challenge has no collision data, so the fit gives the expected error on μ.
luminosity: 3378/pb
schema: nanoaod
event_id: [run, luminosityBlock, event]
sum_of_weights: events  # the challenge counts events, and uses no generator weight
generator_weight: 1

define:
  - objects.py:select
  - objects.py:hadronic_top
  - {ht: Sum$(jets.pt), tags: Sum$(jets.btagCSVV2 > 0.5)}
selection:
  one lepton: Length$(electrons) + Length$(muons) == 1
  four jets: Length$(jets) >= 4
  a b tag: tags >= 1
regions:
  4j2b: {selection: tags >= 2, observable: m_bjj, bins: 11, range: [110, 550]}
  4j1b: {selection: tags == 1, observable: ht, bins: 11, range: [110, 550]}
# The challenge fits no classifier. Remove a region's observable, bins and range to fit D there instead.
features: [m_bjj, ht, MET_pt, "jets.pt[3]"]

samples:
  ttbar: {role: signal, files: ttbar/*.root, cross_section: 729.84}
  wjets: {role: background, files: wjets/*.root, cross_section: 15487.164}
  single_top_s_chan: {role: background, files: single_top_s_chan/*.root, cross_section: 3.2944, group: single top}
  single_top_t_chan: {role: background, files: single_top_t_chan/*.root, cross_section: 234.79365, group: single top}
  single_top_tW: {role: background, files: single_top_tW/*.root, cross_section: 75.842, group: single top}
  ttbar_scaleup: {role: alternative, files: ttbar_scaleup/*.root, cross_section: 729.84}
  ttbar_scaledown: {role: alternative, files: ttbar_scaledown/*.root, cross_section: 729.84}
  ttbar_ME_var: {role: alternative, files: ttbar_ME_var/*.root, cross_section: 729.84}
  ttbar_PS_var: {role: alternative, files: ttbar_PS_var/*.root, cross_section: 729.84}

systematics:
  luminosity: {type: luminosity, size: 3%}
  jet scale: {type: features, up: {Jet_pt: Jet_pt * 1.03}}
  jet resolution: {type: features, up: {Jet_pt: "Jet_pt * RandomGaus(1, 0.05)"}}
  b tag 0: {type: weight, up: "1 + 0.0015 * jets.pt[0]", down: "1 - 0.0015 * jets.pt[0]"}
  b tag 1: {type: weight, up: "1 + 0.0015 * jets.pt[1]", down: "1 - 0.0015 * jets.pt[1]"}
  b tag 2: {type: weight, up: "1 + 0.0015 * jets.pt[2]", down: "1 - 0.0015 * jets.pt[2]"}
  b tag 3: {type: weight, up: "1 + 0.0015 * jets.pt[3]", down: "1 - 0.0015 * jets.pt[3]"}
  W scale: {type: normalisation, samples: wjets, size: 3%}
  top scale: {type: generator, up: {ttbar: ttbar_scaleup}, down: {ttbar: ttbar_scaledown}}
  matrix element: {type: generator, up: {ttbar: ttbar_ME_var}}
  parton shower: {type: generator, up: {ttbar: ttbar_PS_var}}

label: {experiment: CMS, status: Open Data, energy: 13 TeV}
titles: {ttbar: '$t\bar{t}$', wjets: W+jets, m_bjj: '$m_{bjj}$ [GeV]', ht: '$H_T$ [GeV]'}
colours: {wjets: '#3f90da', single top: '#ffa90e'}
