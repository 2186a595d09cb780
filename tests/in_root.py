"""Runs under ROOT's own Python: writes ntuples, or asks TTree::Draw."""

import json
import os
import sys
import tempfile
from pathlib import Path

import ROOT

WRITE = r"""
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleWriter.hxx>

void write_objects() {
  TFile file("objects.root", "recreate"); TTree t("t", ""); TRandom3 r(7);
  float x, d, arr[8], grid[2][3], value; int k, n; bool ok; char word[8];
  std::vector<float> v; std::vector<int> w; std::vector<std::vector<float>> m; std::string channel;
  std::vector<std::string> tags; struct { float px, py; int z[2]; } ev;
  TLorentzVector lep; TVector2 met; ROOT::Math::PtEtaPhiMVector tau; ROOT::Math::XYZTVector top;
  TClonesArray jets("TLorentzVector");
  t.Branch("x", &x); t.Branch("d", &d); t.Branch("k", &k); t.Branch("n", &n); t.Branch("ok", &ok);
  t.Branch("arr", arr, "arr[n]/F"); t.Branch("grid", grid, "grid[2][3]/F"); t.Branch("word", word, "word/C");
  t.Branch("v", &v); t.Branch("w", &w); t.Branch("m", &m); t.Branch("channel", &channel); t.Branch("tags", &tags);
  t.Branch("ev", &ev, "px/F:py/F:z[2]/I"); t.Branch("b_ht", &value, "ht/F"); t.Branch("lep", &lep);
  t.Branch("met", &met); t.Branch("tau", &tau); t.Branch("top.", &top); t.Branch("Jet", &jets, 32000, 99);
  for (int i = 0; i < 60; i++) {
    x = r.Gaus(); d = r.Integer(3); k = r.Integer(7) - 2; n = r.Integer(5); ok = r.Integer(2); value = r.Exp(5);
    v.clear(); w.clear(); m.clear(); tags.clear(); jets.Clear();
    for (int j = 0; j < n; j++) {
      arr[j] = r.Gaus(); v.push_back(r.Gaus(1, 2)); w.push_back(r.Integer(n)); tags.push_back(r.Integer(2) ? "b" : "c");
      m.emplace_back(r.Integer(4)); for (auto &item : m.back()) item = r.Gaus();
      new (jets[j]) TLorentzVector(r.Gaus(0, 9), r.Gaus(0, 9), r.Gaus(0, 9), r.Uniform(5, 40));
    }
    for (int j = 0; j < 6; j++) grid[j / 3][j % 3] = r.Gaus();
    channel = r.Integer(2) ? "ee" : "emu"; strcpy(word, r.Integer(2) ? "ee" : "mumu");
    ev = {(float)r.Gaus(), (float)r.Gaus(), {i, 2 * i}}; met.Set(r.Gaus(), r.Gaus());
    lep.SetXYZM(r.Gaus(), r.Gaus(), r.Gaus(), 1); top.SetCoordinates(r.Gaus(), r.Gaus(), r.Gaus(), 9);
    tau.SetCoordinates(r.Exp(9), r.Gaus(), r.Uniform(-3, 3), 1.8);
    t.Fill();
  }
  t.SetAlias("twice", "2 * v"); t.SetAlias("hard", "Sum$(twice > 1)"); t.SetAlias("x", "5");
  t.Write();
}

void write_friends() {
  {
    TFile file("far.root", "recreate"); TTree indexed("indexed", ""), plain("plain", ""); int run = 1, event;
    float y, z; indexed.Branch("run", &run); indexed.Branch("event", &event); indexed.Branch("y", &y);
    plain.Branch("z", &z); plain.Branch("x", &y);
    for (event = 199; event >= 0; event--) { y = event % 7; z = event; plain.Fill(); if (event % 5) indexed.Fill(); }
    indexed.BuildIndex("run", "event"); plain.SetAlias("half", "z / 2"); file.Write();
  }
  {
    TFile file("befriended.root", "recreate"); TTree t("t", ""), sf("sf", ""); TRandom3 r(1);
    int run = 1, event; float x, factor;
    t.Branch("run", &run); t.Branch("event", &event); t.Branch("x", &x); sf.Branch("factor", &factor);
    for (event = 0; event < 200; event++) { x = r.Gaus(); factor = r.Uniform(); t.Fill(); sf.Fill(); }
    t.AddFriend(&sf); t.AddFriend("other=indexed", "far.root"); t.AddFriend("plain", "far.root"); t.SetWeight(2.5);
    file.cd(); sf.Write(); t.Write();
  }
  TChain chain("t"); chain.Add("objects.root"); TFile file("chain.root", "recreate"); chain.Write();
}

void write_bookkeeping(const char *path, const char *first, const char *second) {
  TFile file(path, "RECREATE");
  TTree events("nominal", ""), sums("sumWeights", "");
  float x, y, gen = 2, sf = 1, total;
  ULong64_t event;
  events.Branch("x", &x), events.Branch("y", &y), events.Branch("gen", &gen), events.Branch("sf", &sf);
  events.Branch("event", &event), sums.Branch("totalEventsWeighted", &total);
  for (event = 0; event < 200; event++) x = gRandom->Gaus(1, 1), y = gRandom->Uniform(-1, 1), events.Fill();
  for (float part : {1000.5, 2000.25}) total = part, sums.Fill();
  file.mkdir("meta")->cd();
  TH1D counts("CutBookkeeper_410470", "", 4, 0, 4);
  counts.GetXaxis()->SetBinLabel(3, "sum of weights"), counts.GetXaxis()->SetBinLabel(1, "events");
  counts.SetBinContent(1, 9000), counts.SetBinContent(3, 1500);
  TH1D buffered("buffered", "", 1, 0, 0), labelled("labelled", "", 2, 0, 2);
  buffered.Fill(1, 50), labelled.Fill(first, 1000), labelled.Fill(second, 1000);
  file.Write();
}
void write_others() {
  {
    TFile file("reshuffled.root", "recreate"); TTree t("t", ""); int v; t.Branch("v", &v);
    for (v = 0; v < 6; v++) t.Fill();
    t.SetBit(TTree::kEntriesReshuffled); t.Write();
  }
  auto model = ROOT::RNTupleModel::Create();
  auto charge = model->MakeField<char>("charge"); auto byte = model->MakeField<unsigned char>("byte");
  auto charges = model->MakeField<std::vector<char>>("charges"); auto word = model->MakeField<std::string>("word");
  auto pair = model->MakeField<std::pair<char, float>>("pair");
  auto pairs = model->MakeField<std::vector<std::pair<int, float>>>("pairs");
  auto maybe = model->MakeField<std::optional<float>>("maybe");
  auto writer = ROOT::RNTupleWriter::Recreate(std::move(model), "t", "rntuple.root");
  for (int i = 0; i < 6; i++) {
    *charge = i - 3; *byte = 200 + i; charges->assign(i % 3, i - 3); *word = "ee"; *pair = {-i, 0.5 * i};
    pairs->assign(i % 3, {i, i}); if (i % 2) *maybe = i; else maybe->reset();
    writer->Fill(); if (i % 2) writer->CommitCluster();
  }
}
"""


def draw_each(path, name, entries, texts, out):
    file = ROOT.TFile(path)
    tree = file.Get(name)
    # Draw reads a branch at a loop's first turn only, and keeps a stale value if that is skipped. This reads all.
    loading = (
        "1 + 0 * (x + d + k + n + ok + px + grid[0][0] + lep.E() + tau.E() + Sum$(v + w + arr + Jet.E()) + Sum$(m))"
    )
    for text in texts:
        rows = tree.Draw(f"({text}):Entry$>>h", loading if Path(path).name == "objects.root" else "", "goff", entries)
        columns = (tree.GetV2(), tree.GetV1(), tree.GetW()) if rows > 0 else ((), (), ())
        drawn = None if rows < 0 else [[column[row] for row in range(rows)] for column in columns]
        print(json.dumps(drawn), file=out, flush=True)


def draw(path, name, entries):
    """Some expressions kill ROOT. Those count as refused, and another child takes the rest."""
    texts, drawn = json.load(sys.stdin), []
    ROOT.gSystem.ResetSignals()
    while len(drawn) < len(texts):
        with tempfile.TemporaryFile("w+") as out:
            if not os.fork():
                draw_each(path, name, int(entries), texts[len(drawn) :], out)
                os._exit(0)
            died = os.WIFSIGNALED(status := os.wait()[1])
            assert died or not status
            out.seek(0)
            drawn += [*map(json.loads, out), *[None] * died]
    Path("drawn.json").write_text(json.dumps(drawn[: len(texts)]))


ROOT.gErrorIgnoreLevel = ROOT.kFatal
if sys.argv[1] == "write":
    ROOT.gInterpreter.Declare(WRITE)
    ROOT.write_objects()
    ROOT.write_friends()
    ROOT.write_bookkeeping("bookkeeping.root", "all", "cut")
    ROOT.write_bookkeeping("bookkeeping_2.root", "cut", "all")
    ROOT.write_others()
else:
    draw(*sys.argv[2:])
