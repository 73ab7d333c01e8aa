package main

import (
	"encoding/xml"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
)

func sampleCharts(traces ...string) map[string][]byte {
	r := newResults()
	for i, c := range contenders {
		for _, chart := range barCharts {
			for _, panel := range chart.panels {
				r.add(chart.name, cell{panel[0], c.name}, float64(1000+100*i))
			}
		}
		for _, name := range traces {
			for j, limit := range []string{"128MiB", "512MiB", "1024MiB"} {
				r.add("hitratio", cell{"trace/" + name + "/" + limit, c.name}, float64(10+3*i+10*j))
			}
		}
	}
	return r.charts()
}

func TestLegendNamesOurLines(t *testing.T) {
	svg := string(sampleCharts("a", "b")["hitratio"])
	for _, label := range []string{"lrumap LRU", "lrumap ScanResistant", "otter"} {
		assert.Equal(t, 1, strings.Count(svg, ">"+label+"<"), label)
	}
}

// DejaVu Sans, a common fallback, is up to a fifth wider than the charts' font.
func TestLabelsFitInAWiderFont(t *testing.T) {
	charts := sampleCharts("a", "b", "cloudphysics")
	charts["long names"] = sampleCharts("a", strings.Repeat("long", 12), strings.Repeat("name", 12))["hitratio"]
	for name, svg := range charts {
		var chart struct {
			Width string `xml:"width,attr"`
			Texts []struct {
				X      float64 `xml:"x,attr"`
				Y      float64 `xml:"y,attr"`
				Anchor string  `xml:"text-anchor,attr"`
				Style  string  `xml:"style,attr"`
				Text   string  `xml:",chardata"`
			} `xml:"g>text"`
		}
		require.NoError(t, xml.Unmarshal(svg, &chart), name)
		require.NotEmpty(t, chart.Texts, name)
		cardWidth, err := strconv.ParseFloat(strings.TrimSuffix(chart.Width, "pt"), 64)
		require.NoError(t, err)
		taken := map[float64][][2]float64{} // by baseline
		for _, label := range chart.Texts {
			if label.Text == " " {
				continue
			}
			size, err := strconv.ParseFloat(strings.Trim(label.Style, "font-size:px"), 64)
			require.NoError(t, err)
			face := font.DefaultCache.Lookup(sans, vg.Length(size))
			width := 1.2 * face.Width(label.Text).Points()
			left := label.X - width*map[string]float64{"middle": 0.5, "end": 1}[label.Anchor]
			assert.True(t, left >= 0 && left+width <= cardWidth, "%s: %q leaves the card", name, label.Text)
			for _, other := range taken[label.Y] {
				assert.True(t, left >= other[1] || left+width <= other[0], "%s: %q overlaps", name, label.Text)
			}
			taken[label.Y] = append(taken[label.Y], [2]float64{left, left + width})
			if name == "time" && strings.HasPrefix(label.Text, "lrumap") {
				assert.Equal(t, "end", label.Anchor, "%q must grow away from its bar", label.Text)
			}
		}
	}
}
