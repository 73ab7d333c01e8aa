package deepsize

import "reflect"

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
		return s.bytes(uintptr(v.UnsafePointer()), int64(v.Len()))
	case p.kind == reflect.Slice && v.Cap() > 0:
		return s.bytes(uintptr(v.UnsafePointer()), int64(v.Cap())*p.elem().size)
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

// bytes returns what n bytes without pointers add. Their array counts once, at its largest.
func (s *seen) bytes(start uintptr, n int64) int64 {
	array := id{address: start + uintptr(n) - 1}
	counted, _ := s.get(array)
	size := Allocated(n, false)
	if size <= counted {
		return 0
	}
	s.set(array, size)
	return size - counted
}

// A walk measures one value.
type walk struct {
	total  int64
	seen   seen    // the number of an array with pointers is its index in arrays
	arrays []array // that have pointers
	later  []part
}

type part struct {
	reflect.Value
	*Plan
}

// An array is what a walk knows of one from its slices. The elements between from and to
// have been visited, and both count back from the array's end.
type array struct {
	largest  reflect.Value
	from, to int
}

// visit adds what v refers to. With top, v is the value that was given, or what that points to.
func (w *walk) visit(v reflect.Value, p *Plan, depth int, top bool) {
	switch depth++; {
	case p.Flat:
		w.total += w.seen.flat(v, p)
	case !p.refers && !(top && p.kind == reflect.Pointer):
	case depth > maxDepth:
		w.later = append(w.later, part{v, p})
	case p.kind == reflect.Struct:
		for _, f := range p.fields {
			w.visit(v.Field(f.index), f.Plan, depth, false)
		}
	case p.kind == reflect.Array:
		w.visitElements(v, 0, v.Len(), p.elem(), depth)
	case v.IsNil():
	case p.kind == reflect.Pointer:
		if elem := p.elem(); !elem.hidden && elem.size > 0 && w.seen.add(id{v.Pointer(), p}) {
			w.total += Allocated(elem.size, elem.pointers)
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

func (w *walk) visitElements(v reflect.Value, from, to int, elem *Plan, depth int) {
	for i := from; i < to && elem.refers; i++ {
		w.visit(v.Index(i), elem, depth, false)
	}
}

// visitInterface counts the copy of its value that an interface points to. There is none if
// the value is itself a pointer, or is one byte.
func (w *walk) visitInterface(v reflect.Value, depth int, top bool) {
	held := v.Elem()
	p := For(held.Type())
	if boxed := p.size > 1 && !(p.pointers && p.size == word); boxed && !p.hidden {
		// Interfaces can share a copy, and would take for ever if each led to two more.
		if p.kind == reflect.Struct || p.kind == reflect.Array {
			if !w.seen.add(id{v.InterfaceData()[1], p}) { //nolint:staticcheck // nothing else gives the address without package unsafe
				return
			}
		}
		w.total += Allocated(p.size, p.pointers)
	}
	w.visit(held, p, depth, top)
}

func (w *walk) visitMap(v reflect.Value, p *Plan, depth int) {
	if !w.seen.add(id{address: v.Pointer()}) {
		return
	}
	w.total += p.mapSize(int64(v.Len()))
	key, elem := p.key(), p.elem()
	for entries := v.MapRange(); (key.refers || elem.refers) && entries.Next(); {
		if key.refers {
			w.visit(entries.Key(), key, depth, false)
		}
		if elem.refers {
			w.visit(entries.Value(), elem, depth, false)
		}
	}
}

// visitSlice counts an array with pointers once, at its largest. It visits each element once,
// from the first that any slice reaches to the last.
func (w *walk) visitSlice(v reflect.Value, elem *Plan, depth int) {
	sizeOf := func(slice reflect.Value) int64 { return Allocated(int64(slice.Cap())*elem.size, true) }
	from, to := v.Cap(), v.Cap()-v.Len()
	object := id{v.Pointer() + uintptr(v.Cap())*uintptr(elem.size) - 1, elem}
	index, known := w.seen.get(object)
	if !known {
		w.seen.set(object, int64(len(w.arrays)))
		w.arrays = append(w.arrays, array{v, from, to})
		w.total += sizeOf(v)
		w.visitElements(v, 0, v.Len(), elem, depth)
		return
	}
	a := &w.arrays[index]
	was := *a
	if v.Cap() > a.largest.Cap() {
		w.total += sizeOf(v) - sizeOf(a.largest)
		a.largest = v
	}
	if from, to = max(from, was.from), min(to, was.to); from > was.from || to < was.to {
		a.from, a.to = from, to
		n := a.largest.Cap()
		all := a.largest.Slice(0, n)
		w.visitElements(all, n-from, n-was.from, elem, depth)
		w.visitElements(all, n-was.to, n-to, elem, depth)
	}
}
