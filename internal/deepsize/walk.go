package deepsize

import (
	"math/bits"
	"reflect"
)

const (
	// maxDepth bounds the stack. What lies deeper waits in a list.
	maxDepth = 200

	// A string shorter than minShared counts each time that it is met, which is cheaper
	// than remembering it.
	minShared = 64
)

// OfFlat returns the bytes of heap that v refers to, if p is flat. It allocates nothing, and v
// does not escape.
func (p *Plan) OfFlat(v reflect.Value) int64 {
	s := seen{onlyFew: true}
	return s.flat(v, p)
}

// Of returns the bytes of heap that v refers to.
func (p *Plan) Of(v reflect.Value) int64 {
	var w walk
	for w.visit(v, p, 0, true); len(w.later) > 0; {
		last := len(w.later) - 1
		next := w.later[last]
		w.later = w.later[:last]
		w.visit(next.Value, next.Plan, 0, false)
	}
	return w.total
}

// flat returns what a flat value adds to the objects in s.
func (s *seen) flat(v reflect.Value, p *Plan) (size int64) {
	switch {
	case !p.refers:
	case p.kind == reflect.String && v.Len() < minShared:
		return Allocated(int64(v.Len()), false)
	case p.kind == reflect.String:
		return s.array(uintptr(v.UnsafePointer()), int64(v.Len()), false)
	case p.kind == reflect.Slice && v.Cap() > 0:
		return s.array(uintptr(v.UnsafePointer()), int64(v.Cap())*p.elem().size, false)
	case p.kind == reflect.Array:
		for i := range v.Len() {
			size += s.flat(v.Index(i), p.elem())
		}
	case p.kind == reflect.Struct:
		for _, f := range p.fields {
			size += s.flat(v.Field(f.index), f.Plan)
		}
	}
	return size
}

// A walk measures one value.
type walk struct {
	total int64
	seen  seen
	later []part
}

type part struct {
	reflect.Value
	*Plan
}

// visit adds what v refers to. With top, v is the value that was given, or what that points to.
func (w *walk) visit(v reflect.Value, p *Plan, depth int, top bool) {
	switch depth++; {
	case p.Flat:
		w.total += w.seen.flat(v, p)
	case !p.refers && (!top || p.kind != reflect.Pointer):
	case depth > maxDepth && p.kind != reflect.Interface: // what it holds waits instead
		w.later = append(w.later, part{v, p})
	case p.kind == reflect.Struct:
		for _, f := range p.fields {
			w.visit(v.Field(f.index), f.Plan, depth, false)
		}
	case p.kind == reflect.Array:
		for i := range v.Len() {
			w.visit(v.Index(i), p.elem(), depth, false)
		}
	case v.IsNil():
	case p.kind == reflect.Pointer:
		if elem := p.elem(); !elem.hidden && elem.size > 0 && w.seen.add(v.Pointer(), elem) {
			w.total += elem.alone
			w.visit(v.Elem(), elem, depth, top)
		}
	case p.kind == reflect.Interface:
		w.visitInterface(v, depth, top)
	case p.kind == reflect.Map:
		w.visitMap(v, p, depth)
	case v.Cap() > 0:
		w.visitSlice(v, p.elem(), depth)
	}
}

// visitInterface counts the copy of its value that an interface points to. There is none if
// the value is itself a pointer, is one byte, or is a zero number, string or slice.
func (w *walk) visitInterface(v reflect.Value, depth int, top bool) {
	held := v.Elem()
	p := For(held.Type())
	if boxed := p.size > 1 && (!p.pointers || p.size != word); boxed && !p.hidden {
		// Interfaces can share a copy, and would take for ever if each led to two more.
		if p.kind == reflect.Struct || p.kind == reflect.Array {
			if !w.seen.add(v.InterfaceData()[1], p) { //nolint:staticcheck // nothing else gives the address without package unsafe
				return
			}
		} else if held.IsZero() {
			return
		}
		w.total += p.alone
	}
	w.visit(held, p, depth, top)
}

func (w *walk) visitMap(v reflect.Value, p *Plan, depth int) {
	if w.seen.mark(id{place: v.Pointer()}, 1) == 0 {
		return
	}
	w.total += p.mapSize(int64(v.Len()))
	key, elem := p.key(), p.elem()
	if v.Len() == 0 || !key.refers && !elem.refers {
		return
	}
	keyCopy, elemCopy := reusable(v, key), reusable(v, elem)
	for entries := v.MapRange(); entries.Next(); {
		if keyCopy.IsValid() {
			keyCopy.SetIterKey(entries)
			w.visit(keyCopy, key, depth, false)
		} else if key.refers {
			w.visit(entries.Key(), key, depth, false)
		}
		if elemCopy.IsValid() {
			elemCopy.SetIterValue(entries)
			w.visit(elemCopy, elem, depth, false)
		} else if elem.refers {
			w.visit(entries.Value(), elem, depth, false)
		}
	}
}

// reusable returns a variable for each key or value of m in turn, which saves allocating a copy
// of each. There is none for what may wait in the list, or if m is in an unexported field.
func reusable(m reflect.Value, p *Plan) reflect.Value {
	if p.refers && (p.Flat || p.kind == reflect.Interface) && m.CanInterface() {
		return reflect.New(p.typ).Elem()
	}
	return reflect.Value{}
}

func (w *walk) visitSlice(v reflect.Value, elem *Plan, depth int) {
	w.total += w.seen.array(v.Pointer(), int64(v.Cap())*elem.size, true)
	if elem.refers && v.Len() > 0 {
		first, length := v.Pointer()/uintptr(elem.size), max(uintptr(1)<<bits.Len(uint(v.Len())), minBlock)
		start := first &^ (length - 1)
		w.visitBlock(v, elem, first, start, length, depth)
		w.visitBlock(v, elem, first, start+length, length, depth)
	}
}

// visitBlock visits the new elements of v that lie in a block, where first is the index of
// v[0]. It skips a block that another slice has covered, so overlapping slices cost little.
func (w *walk) visitBlock(v reflect.Value, elem *Plan, first, start, length uintptr, depth int) {
	from, to := max(start, first), min(start+length, first+uintptr(v.Len()))
	switch {
	case from >= to:
	case length == minBlock:
		fresh := w.seen.mark(block(elem, start, length), (1<<(to-from)-1)<<(from-start))
		for ; fresh != 0; fresh &= fresh - 1 {
			w.visit(v.Index(int(start-first)+bits.TrailingZeros64(fresh)), elem, depth, false)
		}
	case to-from < length || w.seen.mark(block(elem, start, length), 1) != 0:
		w.visitBlock(v, elem, first, start, length/2, depth+1)
		w.visitBlock(v, elem, first, start+length/2, length/2, depth+1)
	}
}
