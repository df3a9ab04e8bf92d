'use strict';
// Names, keys and messages only ever go in as text nodes.
const byId = id => document.getElementById(id);
const cards = new Map();
const sortedBy = new Map();  // the column that the reader has chosen for each pool
let report = null;
let earlier = null;
let located = {};

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const copyOf = template => byId(template).content.firstElementChild.cloneNode(true);
const colour = i => `hsl(${(212 + i * 137.508) % 360} 62% ${46 + i % 3 * 7}%)`;
const percent = (part, whole) => whole > 0 ? `${(100 * part / whole).toFixed(1).replace('100.0', '100')}%` : '–';
const isUp = server => server.state === 'up';
const milliseconds = (microseconds, times) => times ? `${(microseconds / times / 1000).toFixed(2)} ms` : '–';
const count = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3}).format;
const mebibytes = bytes => `${(bytes / 1048576).toFixed(bytes < 1e7 ? 1 : 0)} MiB`;

function duration(seconds) {
  const [size, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

async function fetchJson(path) {
  return (await fetch(path, {signal: AbortSignal.timeout(5000)})).json();
}

// Stretches are [server, thousandths of a degree], one after the other.
function drawBand(group, stretches, servers, radius, width) {
  const point = angle => [Math.sin, a => -Math.cos(a)].map(f => (radius * f(angle * Math.PI / 180000)).toFixed(2));
  const to = angle => `A${radius} ${radius} 0 0 1 ${point(angle)}`;
  const paths = new Map();
  let at = 0;
  for (const [server, length] of stretches) {
    paths.set(server, `${paths.get(server) ?? ''}M${point(at)}${length > 150000 ? to(at + length / 2) : ''}${to(at + length)}`);
    at += length;
  }
  group.replaceChildren(...[...paths].map(([i, d]) => {
    const path = document.createElementNS(group.namespaceURI, 'path');
    path.setAttribute('d', d);
    path.setAttribute('stroke', isUp(servers[i]) ? colour(i) : 'var(--out)');
    path.setAttribute('stroke-width', isUp(servers[i]) ? width : width / 3);
    path.appendChild(document.createElementNS(group.namespaceURI, 'title')).textContent = servers[i].name;
    return path;
  }));
}

// Each zone and gutter has a ring of its own.
function ringsOf(servers, allArcs) {
  return [...new Set(servers.map(server => server.pool))].map(part => {
    const isInPart = ([i]) => i < servers.length && servers[i].pool === part;
    const [ring, arcs, own] = [copyOf('ring'), allArcs.filter(isInPart), servers.filter(server => server.pool === part)];
    const shares = servers.map((server, i) => [i, server.ring_share * 360000]).filter(isInPart);
    drawBand(ring.querySelector('.arcs'), arcs, servers, 140, 36);
    drawBand(ring.querySelector('.shares'), shares, servers, ...arcs.length ? [108, 12] : [140, 36]);
    if (arcs.length === 0) ring.querySelector('.pin').setAttribute('display', 'none');
    ring.querySelector('.count').textContent = `${own.filter(isUp).length}/${own.length}`;
    ring.querySelector('figcaption').textContent = own[0].gutter ? `${part} (gutter)` : part ?? '';
    return ring;
  });
}

function figures(node, all) {
  node.replaceChildren(...all.map(([label, value]) => element('div', '', element('b', '', value), element('span', 'soft', label))));
  return node;
}

function describeMoves({handover, rebalance}) {
  const parts = [];
  if (handover) {
    parts.push(`Handing keys over for another ${duration(handover.seconds_left)}. `);
    if (handover.former_servers.length) parts.push(`Keep ${handover.former_servers.join(', ')} running. `);
  }
  if (rebalance.state === 'running') {
    parts.push(`Rebalancing: ${count(rebalance.keys_done)} of ${count(rebalance.keys_found)} keys`,
               Object.assign(element('progress', ''), {max: rebalance.keys_found || 1, value: rebalance.keys_done}));
  }
  return parts;
}

const tableRow = (tag, ...cells) => element('tr', '', ...cells.map(cell => element(tag, '', cell)));
const since = (now, then, field) => Math.max(0, now[field] - (then?.[field] ?? 0));

function hotKeyTable(keys, unit) {
  return keys.length === 0 ? '' : element('table', '', tableRow('th', 'Hot key', 'Server', unit),
    ...keys.slice(0, 5).map(({key, server, per_second}) => tableRow('td', key, server, count(per_second))));
}

function mirrorTable(name, mirror) {
  const row = each => {
    const [pool, before] = [report.pools[each], earlier?.pools[each]];
    const hits = since(pool, before, 'hits');
    return tableRow('td', each, percent(hits, hits + since(pool, before, 'misses')),
      milliseconds(since(pool.latency, before?.latency, 'microseconds'), since(pool.latency, before?.latency, 'count')),
      each === name ? '' : count(since(report.pools[name], earlier?.pools[name], 'mirror_drops')));
  };
  return element('table', '', tableRow('th', 'Pool', 'Hit rate', 'Latency', 'Dropped'), row(name), row(mirror));
}

const COLUMNS = ['Server', 'State', 'Ring', 'Traffic', 'Requests/s', 'Hit rate', 'Latency', 'Queue', 'To repair'];
const [STATE, REQUESTS] = [COLUMNS.indexOf('State'), COLUMNS.indexOf('Requests/s')];
const ROWS_IN_SIGHT = 11;

function columnHeads(pool) {
  return COLUMNS.map((title, column) => {
    const button = element('button', '', title);
    button.addEventListener('click', () => {
      sortedBy.set(pool, sortedBy.get(pool) === column ? undefined : column);
      draw();
    });
    return element('th', '', button);
  });
}

// Each row has a rank for every column, in which the worst server has the lowest.
function serverRows(name, servers, gain, seconds) {
  const traffic = servers.reduce((sum, server) => sum + gain(server, 'requests'), 0);
  return servers.map((server, i) => {
    const [requests, hits, misses, replies, waited] =
      ['requests', 'hits', 'misses', 'replies', 'reply_microseconds'].map(field => gain(server, field));
    const queue = server.unsent + server.in_flight;
    const cells = [
      [percent(server.ring_share, 1), -server.ring_share], [percent(requests, traffic), -requests], [count(requests / seconds), -requests],
      [percent(hits, hits + misses), hits + misses ? hits / (hits + misses) : 2], [milliseconds(waited, replies), replies && -waited / replies],
      [count(queue), -queue], [count(server.ledger_keys), -server.ledger_keys]];
    const swatch = element('i', '');
    swatch.style.background = colour(i);
    const row = element('tr', '',
      element('td', '', swatch, server.name, element('span', 'soft', server.pool && server.pool !== name ? ` ${server.pool}` : '')),
      element('td', server.state, server.held ? 'held out' : server.state), ...cells.map(([text]) => element('td', '', text)));
    row.title = server.address;
    return {row, server, ranks: [i, Number(isUp(server)), ...cells.map(([, rank]) => rank)]};
  });
}

// Servers that are out come first. In a long table the located one and the busiest follow.
function drawServers(table, name, rows, found) {
  const chosen = sortedBy.get(name);
  const isLong = rows.length > ROWS_IN_SIGHT;
  const isFound = ({server}) => server.name === found?.server;
  const by = column => (a, b) => a.ranks[column] - b.ranks[column];
  const usual = (a, b) => by(STATE)(a, b) || isLong && (isFound(b) - isFound(a) || by(REQUESTS)(a, b));
  for (const each of rows.filter(isFound)) each.row.className = 'found';
  table.tBodies[0].replaceChildren(...rows.sort(chosen === undefined ? usual : by(chosen)).map(({row}) => row));
  table.querySelectorAll('th').forEach((head, column) => {
    head.ariaSort = column === chosen ? 'other' : null;
  });
}

function drawKey(card, found) {
  card.querySelectorAll('.pin').forEach((pin, part) => {
    pin.setAttribute('visibility', found && !found.pool ? 'visible' : 'hidden');
    pin.setAttribute('transform', `rotate(${360 * (found?.positions?.[part] ?? found?.position ?? 0)})`);
  });
  card.querySelector('.where').replaceChildren(...!found ? [] : [
    element('b', '', byId('key').value), ' belongs to ', element('b', '', found.owner),
    found.server === found.owner ? '' : `, which is out; ${found.server ?? 'nobody'} stands in`, found.why ? ` (${found.why})` : '']);
}

// Figures are since the last refresh, or at first since the start.
function drawPool(name, pool, card) {
  const part = selector => card.node.querySelector(selector);
  const before = earlier?.pools[name];
  const seconds = report.uptime - (before ? earlier.uptime : 0);
  const ofPool = field => since(pool, before, field);
  const old = new Map(before?.servers.map(server => [server.address, server]));
  const ofServer = (server, field) => since(server, old.get(server.address), field);

  part('h2').textContent = name;
  const ring = pool.servers.length === 0 ? [pool.routes?.prefixes ? 'no servers of its own' : 'no servers']
    : [`${pool.placement} with ${pool.hash}`, pool.copies > 1 && `${pool.copies} copies`, `ring ${pool.fingerprint}`];
  card.node.classList.toggle('serverless', pool.servers.length === 0);
  part('.about').textContent = [pool.listen.join(', '), ...ring].filter(Boolean).join(' · ');
  part('.routes').replaceChildren(...(pool.routes?.lines ?? []).map(line => element('li', '', line)));
  part('.mirror').replaceChildren(pool.routes?.mirror ? mirrorTable(name, pool.routes.mirror.pool) : '');
  const picture = pool.fingerprint + pool.servers.map(server => server.name + server.state);
  if (card.picture !== picture) {
    card.picture = picture;
    part('.rings').replaceChildren(...ringsOf(pool.servers, card.arcs));
  }
  figures(part('.figures'), [
    ['requests/s', count(ofPool('requests') / seconds)],
    ['hit rate', percent(ofPool('hits'), ofPool('hits') + ofPool('misses'))],
    ['failures/s', count((ofPool('failed_reads') + ofPool('failed_writes')) / seconds)],
    ['clients', count(pool.curr_connections)],
  ]);
  part('.moves').replaceChildren(...describeMoves(pool));
  part('.hot').replaceChildren(hotKeyTable(pool.hot_keys.by_requests, 'Requests/s'), hotKeyTable(pool.hot_keys.by_bytes, 'Bytes/s'));

  const found = Object.hasOwn(located, name) ? located[name] : null;
  drawServers(part('.servers'), name, serverRows(name, pool.servers, ofServer, seconds), found);
  drawKey(card.node, found);
}

const CONTACTS = {joining: 'Joining the cluster', lost: 'Out of contact with the cluster', unreadable: 'Cannot read the cluster’s view'};

function memberTable({roll, members, member, leader, step}) {
  const rows = roll.map(({name, alive, differs}) => {
    const holdsUp = step?.waiting_for.includes(name);
    const state = [name === leader ? 'leader' : 'member', ...alive ? [] : ['lease ended'], ...holdsUp ? ['holds up the step'] : []];
    return element('tr', name === member ? 'found' : '', element('td', '', name),
      element('td', !alive ? 'error' : holdsUp ? 'warning' : 'up', state.join(', ')),
      element('td', differs.length ? 'warning' : '', differs.length ? `differs for ${differs.join(', ')}` : 'agrees'));
  });
  if (members > roll.length) rows.push(element('tr', 'soft', ...[`and ${members - roll.length} more`, '', ''].map(text => element('td', '', text))));
  return rows.length === 0 ? '' : element('div', 'scroll', element('table', '',
    element('tr', '', ...['Member', 'State', 'File'].map(title => element('th', '', title))), ...rows));
}

function drawCluster(cluster) {
  byId('cluster').hidden = !cluster;
  if (!cluster) return;
  const {step, contact, trouble, differs} = cluster;
  const notes = [];
  if (contact !== 'member' || !cluster.serving) {
    notes.push(['error', `${CONTACTS[contact] ?? 'In the cluster'}${trouble ? `: ${trouble}` : ''}. ` +
                         `This proxy serves ${cluster.serving ? 'by the last view that it had' : 'nothing'}.`]);
  }
  if (differs.length) notes.push(['warning', `This proxy’s file asks for another ring for ${differs.join(', ')}.`]);
  if (step) {
    notes.push(['', `Step under way for ${duration(step.seconds)}: ${step.description}.` +
                    (step.waiting_for.length ? ` Waiting for ${step.waiting_for.join(', ')}.` : '')]);
  }
  const scrolled = byId('cluster').querySelector('.scroll')?.scrollTop ?? 0;
  byId('cluster').replaceChildren(
    element('h2', '', `Cluster ${cluster.name}`),
    element('span', 'soft', `this proxy is ${cluster.member} · ${cluster.leader ? `led by ${cluster.leader}` : 'no leader'}`),
    figures(element('div', 'figures'), [['members', cluster.members], ['view', cluster.view], ['files that differ', cluster.members_differing],
                                        ['lapses', cluster.lapses], ['expulsions', cluster.expulsions]]),
    ...notes.map(([className, text]) => element('p', `moves ${className}`, text)), memberTable(cluster));
  byId('cluster').querySelector('.scroll')?.scrollTo(0, scrolled);
}

// Commands in a piece of advice are between backquotes.
const withCode = text => text.split('`').map((piece, i) => i % 2 ? element('code', '', piece) : piece);

// It is redrawn only when it changes, so that a command in it can be selected and a screen reader says it once.
function drawHealth(state, headline, findings) {
  const parts = [element('h2', '', headline), element('ul', '', ...findings.map(({severity, problem, advice}) =>
    element('li', '', element('b', severity, problem), element('span', '', ...withCode(`${advice}.`)))))];
  if (byId('health').textContent === parts.map(part => part.textContent).join('')) return;
  byId('health').className = state;
  byId('health').replaceChildren(...parts);
  document.title = `mcring: ${headline}`;
}

function draw() {
  byId('process').textContent = [report.version, `up ${duration(report.uptime)}`, `${report.threads} thread${report.threads === 1 ? '' : 's'}`,
                                 `${mebibytes(report.memory_used)} of ${mebibytes(report.memory_limit)}`].join(' · ');
  drawCluster(report.cluster);
  for (const [name, pool] of Object.entries(report.pools)) drawPool(name, pool, cards.get(name));
  byId('events').replaceChildren(...report.events.slice(-12).reverse().map(event =>
    element('div', event.level, element('time', '', new Date(event.time * 1000).toLocaleTimeString('en-GB')), event.message)));
}

async function locate() {
  const key = byId('key').value;
  const answer = key ? await fetchJson(`locate.json?key=${encodeURIComponent(key)}`) : {};
  if (key === byId('key').value) located = answer;
}

// `arcs` is null unless the pools or their servers have changed.
function show(latest, arcs) {
  if (arcs) {
    cards.clear();
    for (const name of Object.keys(latest.pools)) {
      const node = copyOf('pool');
      node.querySelector('thead tr').append(...columnHeads(name));
      cards.set(name, {node, arcs: arcs[name] ?? []});
    }
    byId('pools').replaceChildren(...[...cards.values()].map(card => card.node));
  }
  [earlier, report] = [report?.pid === latest.pid ? report : null, latest];
  const {state, summary, findings} = report.health;
  drawHealth(state, `${state}, with ${summary}`, findings);
  draw();
  document.body.className = '';
}

async function refresh() {
  try {
    const latest = await fetchJson('status.json');
    const layout = of => JSON.stringify(Object.entries(of?.pools ?? {}).map(
      ([name, pool]) => [name, pool.fingerprint, pool.servers.map(server => server.name)]));
    const arcs = layout(latest) === layout(report) ? null : await fetchJson('arcs.json');
    await locate();
    show(latest, arcs);
  } catch (error) {
    drawHealth('failing', 'the proxy does not answer', [
      {severity: 'critical', problem: 'What is shown below is out of date', advice: 'run `systemctl status mcring` on its host'}]);
    document.body.className = 'outdated';
    console.error(error);
  }
  setTimeout(refresh, 2000);
}

byId('key').value = new URLSearchParams(location.hash.slice(1)).get('key') ?? '';
byId('key').addEventListener('input', () => locate().then(() => report && draw(), console.error));
refresh();
