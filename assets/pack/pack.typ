// The PDF. All content arrives as strings in pack.json, which Typst never reads as markup.
#let pack = json("pack.json")
#let c = pack.colours.pairs().map(((name, hex)) => (name, rgb(hex))).to-dict()
#let side = 19mm

#set document(title: pack.title, author: if pack.author == "" { () } else { pack.author })
#set text(font: "Source Sans 3", size: 10pt, fill: c.ink, lang: "en", ligatures: false, overhang: false)
#set par(leading: 0.58em, spacing: 0.95em)
#set block(spacing: 1.1em)
#set list(marker: text(fill: c.accent, "•"), spacing: 0.75em, body-indent: 0.6em)
#set heading(numbering: if pack.long { "1" })

// A word too long for its line may break anywhere.
#let words(body, longest: 44) = {
  show regex("\S{" + str(longest) + ",}"): it => it.text.clusters().map(box).join()
  body
}
#let quiet(body, size: 8.5pt) = text(size: size, fill: c.quiet, words(body))
#let strong(body, ..look) = text(weight: 600, ..look, body)
#let mark(label) = box(
  stroke: 0.7pt + c.alert, radius: 2pt, inset: (x: 4pt), outset: (y: 2.5pt),
  strong(label, size: 8pt, fill: c.alert),
)
#let marks = pack.marks.map(mark).join(h(5pt))
#let logo(height) = if pack.logo {
  context {
    let natural = measure(image("logo.png", height: height))
    image("logo.png", alt: "Logo", height: height * calc.min(1, 4.5 * height / natural.width))
  }
}

#set page(
  paper: if pack.paper == "letter" { "us-letter" } else { "a4" },
  margin: (x: side, top: 24mm, bottom: 21mm),
  header: context if here().page() > 1 {
    grid(
      columns: (1fr, auto, auto), column-gutter: (8pt, if pack.logo { 8pt } else { 0pt }), align: horizon,
      quiet(pack.short_title + " · " + pack.kind), marks, logo(6mm),
    )
  },
  footer: context if here().page() > 1 or not pack.long {
    grid(
      columns: (1fr, auto), column-gutter: 12pt,
      quiet(pack.source, size: 8pt), quiet(counter(page).display("1 / 1", both: true), size: 8pt),
    )
  },
)

#show heading.where(level: 1): it => block(above: 2em, below: 0.9em, sticky: true, width: 100%,
  stroke: (bottom: 1pt + c.colour), inset: (bottom: 6pt),
  strong(size: 15pt, fill: c.accent, {
    if pack.long { box(width: 1.6em, counter(heading).display()) }
    it.body
  }),
)
#show heading.where(level: 2): it => block(above: 1.5em, below: 0.8em, sticky: true, strong(it.body, size: 11pt))

#let panel(body, colour) = block(
  width: 100%, fill: c.wash, stroke: (left: 2pt + colour), inset: (x: 10pt, y: 8pt), words(body),
)

// A paragraph that leads into something stays with it.
#let paragraph(it, leads: false) = {
  if it.tone == "heading" { heading(level: 2, numbering: none, outlined: false, it.text) }
  else if it.tone == "quiet" { par(quiet(it.text)) }
  else if it.tone == "comment" { panel(it.text, c.colour) }
  else if it.tone == "warning" { panel(text(fill: c.alert, it.text), c.alert) }
  else { block(sticky: leads, par(words(it.text))) }
}

#let points(it) = if it.points.first().lead == "" {
  let long = it.points.len() > 16 or it.points.map(point => point.text.len()).sum() > 2400
  block(breakable: long, list(..it.points.map(point => words(point.text))))
} else {
  let stated = it.points.any(point => point.state != none)
  set table.cell(breakable: false)
  let short = it.points.len() <= 6 and it.points.map(point => point.text.len()).sum() < 900
  block(breakable: not short, table(
    columns: if stated { (36mm, 16mm, 1fr) } else { (33mm, 1fr) },
    stroke: (_, row) => if row > 0 { (top: 0.5pt + c.rule) },
    inset: (left: 0pt, right: 6pt, y: 5.5pt),
    ..it.points.map(point => (
      strong(words(point.lead, longest: 16), fill: c.accent),
      ..if stated { (if point.state != none { strong(point.state, fill: rgb(pack.states.at(point.state))) },) },
      words(point.text),
    )).flatten(),
  ))
}

#let tiles(it) = block(breakable: false, grid(
  columns: (1fr,) * it.tiles.len(), column-gutter: 6pt, fill: c.wash, inset: (x: 9pt),
  ..it.tiles.map(tile => pad(top: 9pt, text(size: 8.5pt, tile.label))),
  ..it.tiles.map(tile => pad(y: 7pt, strong(tile.value, size: if tile.value.len() > 12 { 12pt } else { 18pt }, fill: c.accent))),
  ..it.tiles.map(tile => pad(bottom: 9pt, quiet(tile.detail, size: 8pt))),
))

#let listing(it) = {
  let lines = it.text.trim().split("\n")
  let long = lines.len() > 40
  let third = calc.ceil(calc.min(lines.len(), 210) / 3)
  let set-out(some) = text(
    font: "DejaVu Sans Mono", size: if long { 6pt } else { 7pt },
    words(some.join("\n"), longest: if long { 40 } else { 90 }),
  )
  if it.is_file { pdf.attach(it.title, bytes(it.text), mime-type: "text/plain", description: it.title) }
  block(breakable: long, width: 100%, above: 1.4em, {
    block(sticky: true, below: 0.6em, strong(it.title))
    // A long one is set in three even columns, a page at a time.
    for page in lines.chunks(if long { 3 * third } else { lines.len() }) {
      let parts = page.chunks(calc.ceil(page.len() / if long { 3 } else { 1 }))
      block(width: 100%, fill: c.wash, inset: 8pt, breakable: page.join().len() > 5000, grid(
        columns: (1fr,) * if long { 3 } else { 1 }, column-gutter: 10pt, ..parts.map(set-out),
      ))
    }
  })
}

#let caption(it) = block(sticky: true, above: 1.6em, below: 0.6em, {
  strong(it.label, fill: c.accent) + h(0.6em) + strong(words(it.title))
  if it.caution != "" { linebreak() + strong(words(it.caution), size: 8.5pt, fill: c.alert) }
})

#let remarks(it) = {
  let lines = (it.note, it.source).filter(line => line != "")
  if lines != () { block(above: 0.7em, par(leading: 0.45em, quiet(lines.join("\n")))) }
}

#let chart(it) = for position in it.pictures {
  block(breakable: false, above: 1.6em, {
    caption(if position == it.pictures.first() { it } else { it + (title: it.title + ", continued") })
    layout(room => {
      let picture = image.with(str(position) + ".svg", alt: it.title)
      let tall = measure(picture(width: room.width)).height > 200mm
      align(center, if tall { picture(height: 200mm) } else { picture(width: 100%) })
    })
    remarks(it)
  })
}

#let cells(part) = {
  set text(size: 8.6pt * 56 / part.widths.sum(), number-width: "tabular")
  set par(leading: 0.45em)
  set table.cell(breakable: false)
  table(
    columns: part.widths.map(width => width * 1fr),
    align: (column, row) => (if part.figures.at(column) { right } else { left }) + if row == 0 { bottom } else { top },
    stroke: (_, row) => (bottom: 0.5pt + c.rule, top: if row == 1 { 0.8pt + c.ink }),
    fill: (_, row) => if row == 0 { c.wash },
    inset: (x: 0.6em, y: 4.2pt),
    table.header(..part.rows.first().map(strong)),
    ..part.rows.zip(part.stars).slice(1).map(((row, stars)) => row.zip(stars).map(
      ((cell, star)) => if star { strong(cell) } else { text(cell) },
    )).flatten(),
  )
}

// A short table stays on one page.
#let figures(it) = block(breakable: it.grids.map(part => part.rows.len()).sum() > 20 or it.grids.any(
  part => part.rows.flatten().join().len() > 2500,
), above: 1.6em, {
  caption(it)
  it.grids.map(cells).join()
  remarks(it)
})

#let facts = grid(
  columns: (1fr,) * pack.facts.len(), column-gutter: 10pt, row-gutter: 5pt,
  ..pack.facts.map(((label, _)) => quiet(label)),
  ..pack.facts.map(((_, value)) => strong(words(value, longest: 18), size: 9.5pt)),
)
#let masthead(padding, size) = block(width: 100%, fill: c.colour, outset: (x: side), inset: (y: padding), {
  set text(fill: c.on_colour)
  block(below: 11pt, text(size: 11pt, tracking: 0.4pt, pack.kind))
  block(below: 13pt, par(leading: 0.5 * size, strong(words(pack.title, longest: 24), size: size)))
  words((pack.author, pack.date).filter(part => part != "").join(" · "))
})
#let letterhead = grid(columns: (1fr, auto), align: horizon, logo(11mm), marks)

#if pack.long {
  letterhead
  v(16mm)
  masthead(16mm, if pack.title.len() > 60 { 22pt } else { 30pt })
  v(5mm)
  facts
  v(1fr)
  set outline.entry(fill: none)
  show outline.entry: it => block(spacing: 0pt, inset: (y: 5pt), stroke: (top: 0.5pt + c.rule), link(
    it.element.location(), box(width: 2em, strong(it.prefix(), fill: c.accent)) + it.inner(),
  ))
  outline(title: none, depth: 1)
  pagebreak()
} else {
  if pack.logo or pack.marks != () { v(-14mm) + letterhead } else { v(-24mm) }
  masthead(10mm, if pack.title.len() > 60 { 18pt } else { 25pt })
  facts
}

#let kinds = (points: points, tiles: tiles, listing: listing, chart: chart, table: figures)
#for section in pack.sections {
  heading(section.title)
  for (position, it) in section.blocks.enumerate(start: 1) {
    if it.kind == "paragraph" { paragraph(it, leads: position < section.blocks.len()) } else { kinds.at(it.kind)(it) }
    if it.at("comment", default: "") != "" { panel(it.comment, c.colour) }
  }
}
