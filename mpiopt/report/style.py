"""The page's style sheet."""

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: white; max-width: 980px;
  margin: 0 auto; padding: 20px 24px; overflow-wrap: anywhere; }
h1 { font-size: 24px; display: inline; margin-right: 12px; vertical-align: middle; }
h2 { font-size: 18px; margin: 26px 0 8px; padding-bottom: 3px; border-bottom: 1px solid #dde1e6; }
p { margin: 8px 0; }
.note, figcaption, footer { color: #566070; font-size: 13.5px; }
footer { margin-top: 36px; }
code { background: #f1f3f6; padding: 0 3px; }
.state { padding: 3px 11px; border-radius: 12px; font-size: 13px; font-weight: 600; white-space: nowrap; }
.good { background: #dcf2e1; color: #14582a; }
.open { background: #dfebfa; color: #174a85; }
.bad { background: #fbe0dd; color: #8f1d15; }
.cards { display: flex; flex-wrap: wrap; gap: 10px; margin: 14px 0; }
.cards div { flex: auto; background: #f3f5f8; border-radius: 6px; padding: 9px 14px; color: #566070;
  font-size: 13px; }
.cards b { display: block; font-size: 22px; color: #1c2430; }
.cards div:first-child b { color: #1f5fa8; }
.warning { background: #fff5d9; border-left: 4px solid #e0a100; padding: 8px 12px; }
figure { margin: 10px 0 18px; break-inside: avoid; }
svg { display: block; max-width: 100%; height: auto; margin: 0 auto; }
.table { overflow: auto; max-height: 560px; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { text-align: left; padding: 3px 18px 3px 0; vertical-align: top; white-space: nowrap; }
th { position: sticky; top: 0; z-index: 1; background: white; color: #566070; font-weight: 600; }
td { border-top: 1px solid #eceff2; }
.point td:last-child { color: #566070; }
.low { display: inline-block; min-width: 48px; text-align: right; }
.range { display: inline-block; position: relative; width: 140px; height: 4px; margin: 0 12px;
  background: #d5dbe3; vertical-align: middle; }
.range i { position: absolute; top: -4px; width: 12px; height: 12px; margin-left: -6px; border-radius: 6px;
  background: #1f5fa8; }
.series table, .failures table { width: 100%; font-size: 13px; }
.series td:is(:nth-child(3), :last-child), .failures td:last-child {
  white-space: normal; overflow-wrap: break-word; }
.series td:last-child { color: #8a5a00; }
.failures td:last-child { width: 100%; overflow-wrap: anywhere; }
.point .table, .failures .table { max-height: none; }
summary { cursor: pointer; }
.problem > summary { font-weight: 600; padding: 4px 0; }
.problem[open] { border-left: 3px solid #dde1e6; padding-left: 14px; margin-bottom: 14px; }
pre { white-space: pre-wrap; background: #f3f5f8; padding: 8px; font-size: 12px; }
@media print { .table { max-height: none; } }
"""
