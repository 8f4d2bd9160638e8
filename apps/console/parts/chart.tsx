import { Group } from '@mantine/core';
import { useElementSize } from '@mantine/hooks';
import { Hint } from './layout.js';
import { count } from './values.js';

interface ChartProps {
  hours: { hour: string; done: number; failed: number }[];
  done: string;
  failed: string;
}

const top = 8;
const height = 110;
const left = 52;

const clock = (hour: string) => new Date(hour).toTimeString().slice(0, 5);

/** The least of 2, 4, 6, 8, 10, 20, 40 … that holds the value, so that the middle line is a whole number. */
function axisMaximum(value: number): number {
  const step = 2 * 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return Math.max(1, Math.ceil(value / step)) * step;
}

/** Stacked bars, one for each hour. A screen reader hears the hours in which something happened. */
export function HourChart({ hours, ...labels }: ChartProps) {
  const { ref, width } = useElementSize<HTMLDivElement>();
  const max = axisMaximum(Math.max(...hours.map(({ done, failed }) => done + failed)));
  const pitch = Math.max(width - left - 8, 0) / hours.length;
  const tall = (value: number) => (value === 0 ? 0 : Math.max(2, (value / max) * height));
  const tell = ({ hour, done, failed }: ChartProps['hours'][number]) =>
    `${clock(hour)}: ${count(done)} ${labels.done}, ${count(failed)} ${labels.failed}`;
  const busy = hours.filter(({ done, failed }) => done + failed > 0);
  return (
    <div ref={ref}>
      <Group mb="xs">
        {(['done', 'failed'] as const).map((series) => (
          <Group key={series} gap={6}>
            <svg className="chart" style={{ width: 10 }} height={10} aria-hidden>
              <rect className={series} width={10} height={10} rx={2} />
            </svg>
            <Hint>
              {count(hours.reduce((sum, hour) => sum + hour[series], 0))} {labels[series]}
            </Hint>
          </Group>
        ))}
      </Group>
      <svg
        className="chart"
        height={top + height + 20}
        role="img"
        aria-label={busy.map(tell).join('; ') || `Nothing ${labels.done} in these hours`}
      >
        {[0, 0.5, 1].map((part) => (
          <g key={part} transform={`translate(0 ${top + height * (1 - part)})`}>
            <line x1={left} x2={width} />
            <text x={left - 8} y={4} textAnchor="end">
              {(max * part).toLocaleString('en-US', { notation: 'compact' })}
            </text>
          </g>
        ))}
        {hours.map((hour, index) => (
          <g key={hour.hour} transform={`translate(${left + index * pitch} ${top + height})`}>
            <title>{tell(hour)}</title>
            <rect className="done" width={pitch * 0.75} y={-tall(hour.done)} height={tall(hour.done)} />
            <rect
              className="failed"
              width={pitch * 0.75}
              y={-tall(hour.done) - tall(hour.failed)}
              height={tall(hour.failed)}
            />
            {index % 4 === 3 && (
              <text x={pitch * 0.375} y={16} textAnchor="middle">
                {clock(hour.hour)}
              </text>
            )}
          </g>
        ))}
      </svg>
    </div>
  );
}
