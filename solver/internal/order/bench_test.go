package order

import "testing"

var models = []struct {
	name  string
	build func() edges
}{
	{"control-48", func() edges { return gridControl(4, 2) }},
	{"chain-48", func() edges { return hangingChain(15) }},
	{"chain-498", func() edges { return hangingChain(165) }},
	{"jacobian-30x60", func() edges { return fullJacobian(30, 60) }},
	{"chain-60k", func() edges { return hangingChain(20_000) }},
	{"chain-2M", func() edges { return hangingChain(660_000) }},
	{"collocation-64k", func() edges { return collocation(2000) }},
	{"control-200x200", func() edges { return gridControl(200, 2) }},
	{"control-632x632", func() edges { return gridControl(632, 2) }},
	{"control-22x22x22", func() edges { return gridControl(22, 3) }},
	{"triangles-200x200", func() edges { return triangles(200) }},
	{"scattered-27k", func() edges { return scattered(30) }},
	{"hubs-200k", func() edges { return hubs(50, 4000) }},
	{"jacobian-1200x600", func() edges { return fullJacobian(1200, 600) }},
	{"jacobian-11x50k", func() edges { return fullJacobian(11, 50_000) }},
}

func BenchmarkBest(b *testing.B) {
	for _, model := range models {
		b.Run(model.name, func(b *testing.B) {
			p := model.build().pattern()
			b.ReportAllocs()
			var o Ordering
			for b.Loop() {
				var err error
				if o, err = Best(p, Options{}); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(o.Entries), "entries")
			b.ReportMetric(o.Flops/1e6, "Mflop")
		})
	}
}
