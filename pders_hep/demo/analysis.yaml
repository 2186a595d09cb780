# A search for a particle that decays to two jets, made together with a Z boson. The events are made up.
# Edit this file and run it again with:   pders-hep run analysis.yaml -o out --fit
# Paths are relative to this file. Expressions are those of TTree::Draw.
luminosity: 10/fb
tree: Events
label: {experiment: Demo, status: Made-up events, energy: 13 TeV}
titles: {m_jj: '$m_{jj}$ [GeV]', m_ll: '$m_{\ell\ell}$ [GeV]', met: '$p_T^\mathrm{miss}$ [GeV]', ht: '$H_T$ [GeV]'}

define:
  m_jj: sqrt(2 * jet_pt[0] * jet_pt[1] * (cosh(jet_eta[0] - jet_eta[1]) - cos(jet_phi[0] - jet_phi[1])))
selection: Sum$(jet_pt > 25) >= 2 && m_ll > 70 && m_ll < 110
weight: genWeight * btagWeight  # the whole per-event weight, never applied to data
event_id: event                 # decides an event's fold

features:
  m_jj: m_jj
  m_ll: m_ll
  met: met
  ht: Sum$(jet_pt)
  btag: jet_btag[0] + jet_btag[1]

classifier: {n_neighbors: 100}  # or the word tune
bins: auto                      # edges that follow the signal; or a number, or a list
bootstrap: 32                   # replicas for the reference band; 0 turns it off
# blind: 0.8                    # keeps collision data above this D out of every output

# An event weighs weight × cross_section × luminosity / sum_of_weights. The last is a number, runs (read
# from the Runs tree, as in NanoAOD) or events (the sum of generator_weight, for files that are no skims).
generator_weight: genWeight
samples:
  ZX: {role: signal, files: [ntuples/ZX.root], cross_section: 60 fb, sum_of_weights: runs}
  Z+jets: {role: background, files: [ntuples/Zjets_*.root], cross_section: 1.2 pb, sum_of_weights: runs}
  top: {role: background, files: [ntuples/top.root], cross_section: 0.8 pb, sum_of_weights: events}
  Z+jets other: {role: alternative, files: [ntuples/other_Zjets.root], cross_section: 1.2 pb, sum_of_weights: runs}
  data: {role: data, files: [ntuples/data.root]}

systematics:
  lumi: {type: luminosity, size: 2%}
  top_rate: {type: normalisation, samples: [top], size: 6%}
  btag: {type: weight, up: btagWeightUp / btagWeight, down: btagWeightDown / btagWeight}
  jet_scale: {type: features, up: {jet_pt: jet_pt * 1.02}, down: {jet_pt: jet_pt * 0.98}}
  Z_model: {type: generator, alternatives: {Z+jets: [Z+jets other]}}
