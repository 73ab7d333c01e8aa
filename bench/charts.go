package main

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"path"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

var (
	sans   = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10}
	blue   = color.RGBA{0x00, 0x72, 0xb2, 0xff}
	orange = color.RGBA{0xd5, 0x5e, 0x00, 0xff}
	grey   = color.RGBA{0x8c, 0x95, 0x9f, 0xff}
)

// anyFont lays text out for a viewer whose font is up to a quarter wider.
type anyFont struct{ text.Plain }

var lettering = anyFont{text.Plain{Fonts: font.DefaultCache}}

func (h anyFont) Box(s string, f font.Font) (width, height, depth vg.Length) {
	width, height, depth = h.Plain.Box(s, f)
	return 1.25 * width, height, depth
}

// Draw leaves the alignment to the viewer. Package vgsvg cannot write an anchor,
// so the text starts with a mark, which anchors replaces.
func (h anyFont) Draw(c vg.Canvas, s string, style text.Style, at vg.Point) {
	mark := map[text.XAlignment]string{text.XCenter: "\x01", text.XRight: "\x02"}[style.XAlign]
	style.XAlign = text.XLeft
	if s != "" {
		h.Plain.Draw(c, mark+s, style, at)
	}
}

var anchors = strings.NewReplacer(">\x01", ` text-anchor="middle">`, ">\x02", ` text-anchor="end">`)

// barCharts have a panel for each row, given as its name and its title.
var barCharts = []struct {
	name, title string
	panels      [][2]string
}{
	{"time", "Nanoseconds per call on 1 goroutine, with a max age (less is better)",
		[][2]string{{"hit/age", "Hit"}, {"insert/age", "Insert and evict"}, {"aside/age", "Cache-aside"}}},
	{"parallel", "Nanoseconds per call on 8 goroutines, with a max age (less is better)",
		[][2]string{{"hit/age/x8", "Hit"}, {"mixed/age/x8", "Three hits to a write"}, {"aside/age/x8", "Cache-aside"}}},
	{"memory", "Bytes of heap per entry, with a max age (less is better)",
		[][2]string{{"memory/age", "Just filled"}, {"memory/age/churned", "After as many evictions"}}},
}

// charts returns, by name, the SVG of each chart that has figures.
func (r *results) charts() map[string][]byte {
	charts := map[string][]byte{}
	for _, chart := range barCharts {
		var panels []*plot.Plot
		for _, panel := range chart.panels {
			if caches := r.cachesIn(panel[:1]); len(caches) > 0 {
				panels = append(panels, r.bars(panel[0], panel[1], caches, panels == nil))
			}
		}
		if panels != nil {
			charts[chart.name] = render(chart.title, panels, nil)
		}
	}
	if panels, legend := r.hitRatioPanels(); panels != nil {
		charts["hitratio"] = render("Percentage of hits at each limit (more is better)", panels, legend)
	}
	return charts
}

func newPanel(title string) *plot.Plot {
	p := plot.New()
	p.BackgroundColor = nil
	p.Title.Text, p.Title.Padding = title, 6
	for _, style := range []*text.Style{&p.Title.TextStyle, &p.Legend.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label} {
		style.Font, style.Handler = sans, lettering
	}
	return p
}

// bars draws a row's medians from zero, each with its figure.
func (r *results) bars(row, title string, caches []contender, named bool) *plot.Plot {
	p := newPanel(title)
	names := make([]string, len(caches))
	var figures plotter.XYLabels
	for i, c := range slices.Backward(caches) {
		y, median := len(caches)-1-i, r.of(row, c.name).median()
		bar := must(plotter.NewBarChart(plotter.Values{median}, 12))
		bar.Horizontal, bar.XMin, bar.Color, bar.LineStyle.Width = true, float64(y), grey, 0
		label := c.name
		if c.ours {
			bar.Color, label = blue, "lrumap "+c.name
		}
		if named {
			names[y] = label
		}
		p.Add(bar)
		figures.XYs = append(figures.XYs, plotter.XY{X: median, Y: float64(y)})
		figures.Labels = append(figures.Labels, fmt.Sprintf("%.0f", median))
	}
	labels := must(plotter.NewLabels(figures))
	labels.Offset = vg.Point{X: 3, Y: 1}
	for i := range labels.TextStyle {
		labels.TextStyle[i].Font, labels.TextStyle[i].YAlign = sans, text.YCenter
		labels.TextStyle[i].Handler = lettering
	}
	p.Add(labels)
	p.NominalY(names...)
	p.HideX()
	return p
}

// hitRatioPanels draws each trace. LRU stands for the exact peers too.
func (r *results) hitRatioPanels() (panels []*plot.Plot, legend []plot.Legend) {
	for rest := r.rows["hitratio"]; len(rest) > 0; {
		name := path.Dir(rest[0])
		var limits []string
		for ; len(rest) > 0 && path.Dir(rest[0]) == name; rest = rest[1:] {
			limits = append(limits, path.Base(rest[0]))
		}
		p, drawn := newPanel(path.Base(name)), false
		for _, series := range []struct {
			cache, label string
			color        color.Color
			shape        draw.GlyphDrawer
		}{
			{nameLRU, "lrumap " + nameLRU, grey, draw.BoxGlyph{}},
			{nameOtter, nameOtter, orange, draw.PyramidGlyph{}},
			{nameScan, "lrumap " + nameScan, blue, draw.CircleGlyph{}},
		} {
			var hits plotter.XYs
			for x, limit := range limits {
				if s := r.of(name+"/"+limit, series.cache); s != nil {
					hits = append(hits, plotter.XY{X: float64(x), Y: s.median()})
				}
			}
			if hits == nil {
				continue
			}
			drawn = true
			line, points := must(plotter.NewLine(hits)), must(plotter.NewScatter(hits))
			line.Color, line.Width = series.color, 1.5
			points.Color, points.Shape, points.Radius = series.color, series.shape, 3
			p.Add(line, points)
			if panels == nil {
				entry := p.Legend
				entry.Top, entry.Left = true, true
				entry.Add(series.label, line, points)
				legend = append(legend, entry)
			}
		}
		if !drawn {
			continue
		}
		p.NominalX(limits...)
		p.Y.Min, p.Y.Max = 10*math.Floor(p.Y.Min/10), 10*math.Floor(p.Y.Max/10+1)
		p.Y.Tick.Marker = plot.TickerFunc(tens)
		panels = append(panels, p)
	}
	return panels, legend
}

func tens(low, high float64) (ticks []plot.Tick) {
	for v := low; v <= high; v += 10 {
		ticks = append(ticks, plot.Tick{Value: v, Label: fmt.Sprint(v)})
	}
	return ticks
}

var fontStyle = regexp.MustCompile(`font-family:[^;]*;font-variant:[^;]*;font-weight:[^;]*;font-style:[^;]*;`)

// labelWidth is the room that p needs for its title, and for its labels along X.
func labelWidth(p *plot.Plot) vg.Length {
	width := p.Title.TextStyle.Width(p.Title.Text)
	ticks := p.X.Tick.Marker.Ticks(p.X.Min, p.X.Max)
	for _, tick := range ticks {
		width = max(width, vg.Length(len(ticks))*p.X.Tick.Label.Width(tick.Label))
	}
	return width
}

// render lays panels out in threes, below a row of legends. The card under them
// is white, so the chart reads the same on a dark page. Long labels widen it.
func render(title string, panels []*plot.Plot, legend []plot.Legend) []byte {
	const panelHeight, panelMargin = 165, 55
	width, top := vg.Length(620), vg.Length(34)
	if legend != nil {
		top += 20
	}
	var grid [][]*plot.Plot
	columns := min(3, len(panels))
	for line := range slices.Chunk(panels, columns) {
		grid = append(grid, append(line, make([]*plot.Plot, columns-len(line))...))
	}
	for _, p := range panels {
		width = max(width, vg.Length(columns)*(labelWidth(p)+panelMargin))
	}
	height := top + vg.Length(panelHeight*len(grid))
	svg := vgsvg.New(width, height)
	card := draw.New(svg)
	card.SetColor(color.White)
	card.Fill(card.Path())
	heading := text.Style{Color: color.Black, Font: font.From(sans, 12), Handler: plot.DefaultTextHandler}
	card.FillText(heading, vg.Point{X: 12, Y: height - 22}, title)
	heading.Font = sans
	x := vg.Length(12)
	for _, entry := range legend {
		entry.Draw(draw.Crop(card, x, 0, 0, -32))
		x += entry.Rectangle(card).Size().X + 12
	}

	tiles := draw.Tiles{Rows: len(grid), Cols: columns, PadTop: top, PadBottom: 10, PadLeft: 12, PadRight: 16, PadX: 16, PadY: 12}
	for y, line := range plot.Align(grid, tiles, card) {
		for x, canvas := range line {
			if p := grid[y][x]; p != nil {
				// Start the title above the data: plot would center it on the names too.
				name := p.Title.Text
				p.Title.Text = " "
				p.Draw(canvas)
				card.FillText(heading, vg.Point{X: p.DataCanvas(canvas).Min.X, Y: canvas.Max.Y - 10}, name)
			}
		}
	}
	var out bytes.Buffer
	must(svg.WriteTo(&out))
	// Name the font once, with fallbacks that have the same widths.
	const root = `<svg font-family="Liberation Sans,Arial,Helvetica,sans-serif" `
	return []byte(strings.Replace(anchors.Replace(fontStyle.ReplaceAllString(out.String(), "")), "<svg ", root, 1))
}
