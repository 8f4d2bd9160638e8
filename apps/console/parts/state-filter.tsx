import { SegmentedControl } from '@mantine/core';
import { useState } from 'react';

/** A switch between a list's rows in one state, which it starts with, and all of them. */
export function useStateFilter<State extends string>(only: State, label: string) {
  const [all, setAll] = useState(false);
  const filter = (
    <SegmentedControl
      aria-label="Show"
      value={all ? 'all' : 'only'}
      onChange={(value) => setAll(value === 'all')}
      data={[
        { value: 'only', label },
        { value: 'all', label: 'All' },
      ]}
    />
  );
  return { state: all ? undefined : only, filter };
}
