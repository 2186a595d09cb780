# Four leptons in ATLAS Open Data at 13 TeV (ATLAS Collaboration, CERN Open Data record 15005): jagged branches in
# MeV, negative weights and event numbers. ttW plays the signal. Name the folder that holds the files:
#   pders-hep run examples/atlas-4lep.yaml --folder DATA/atlas-4lep -o out
# ZZ, the main source of four leptons, is not among the samples, so the data lies well above the simulation.
luminosity: 10/fb
tree: mini
selection: (trigE || trigM) && lep_n == 4 && lep_pt[0] > 25000 && Sum$(lep_charge) == 0
weight: mcWeight*scaleFactor_PILEUP*scaleFactor_ELE*scaleFactor_MUON*scaleFactor_LepTRIGGER
event_id: eventNumber
features:
  leading_pt: lep_pt[0] / 1000
  third_pt: lep_pt[2] / 1000
  met: met_et / 1000
  jet_ht: Sum$(jet_pt) / 1000
bins: 10

samples:
  ttW: {role: signal, files: [mc_410155.ttW.4lep.root], cross_section: 0.60084912, sum_of_weights: 4075279.75386}
  Zee: {role: background, files: [mc_361106.Zee.4lep.root], cross_section: 1950.5295, sum_of_weights: 150277594200}
  Zmumu: {role: background, files: [mc_361107.Zmumu.4lep.root], cross_section: 1950.6321, sum_of_weights: 147334691090}
  ttbar: {role: background, files: [mc_410000.ttbar_lep.4lep.root], cross_section: 452.693559, sum_of_weights: 49386600}
  data: {role: data, files: ["data_?.4lep.root"]}
